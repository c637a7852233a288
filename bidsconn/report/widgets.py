"""The templates, and the macros of ``templates/widgets.html`` as functions."""

from collections.abc import Callable, Mapping
from pathlib import Path

import jinja2

from bidsconn.report.markup import Html, counted, join, spell

#: Whatever a template is given is escaped, unless it is :class:`Html`.
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bidsconn.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    extensions=["jinja2.ext.do"],
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters.update(counted=counted, spell=spell)
TEMPLATES.globals.update(zip=zip)

_MACROS: dict[str, Callable[..., Html]] = vars(TEMPLATES.get_template("widgets.html").module)

anchor = _MACROS["anchor"]
badge = _MACROS["badge"]
bold = _MACROS["bold"]
bullets = _MACROS["bullets"]
doubts = _MACROS["doubts"]
facts = _MACROS["facts"]
figure = _MACROS["figure"]
finder = _MACROS["finder"]
fold = _MACROS["fold"]
grid = _MACROS["grid"]
heading = _MACROS["heading"]
network = _MACROS["network"]
note = _MACROS["note"]
notes = _MACROS["notes"]
picture = _MACROS["picture"]
prose = _MACROS["prose"]
row = _MACROS["row"]
switch = _MACROS["switch"]


def labelled(lines: Mapping[str, str]) -> list[Html]:
    """Each line after its name in bold."""
    return [join([bold(name), " · ", words]) for name, words in lines.items()]


def link(path: Path, root: Path) -> Html:
    """A file's name, leading to it from a page in ``root``."""
    return anchor(path.name, path.relative_to(root).as_posix())
