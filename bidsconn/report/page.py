"""A whole page: one file that holds its style, script and figures, and asks for nothing else."""

import base64
import functools
import hashlib
import itertools
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from string import Template

from bidsconn import __version__
from bidsconn._files import write_atomic
from bidsconn.report.blocks import Block
from bidsconn.report.markup import Html, escape, join, tag
from bidsconn.report.render import render

#: Sections by their titles.
Sections = Mapping[str, Html]


def write_page(path: Path, title: str, sections: Mapping[str, Sequence[Block]]) -> None:
    """Write a page with a section for each title."""
    write_parts(path, title, {"": {name: render(blocks) for name, blocks in sections.items()}})


def write_parts(
    path: Path, title: str, parts: Mapping[str, Sections], *, beside: Html | None = None
) -> None:
    """Write a page of named parts, such as cohorts. ``beside`` stands above the contents."""
    contents, body, numbers = [], [], itertools.count(1)
    several = sum(map(bool, parts)) > 1
    for part, sections in parts.items():
        contents.append(tag("p", part))
        for name, content in sections.items():
            anchor = f"section-{next(numbers)}"
            label = tag("small", part) if several else ""
            contents.append(tag("a", name, href=f"#{anchor}"))
            body.append(tag("section", tag("h2", name, label), content, id=anchor))
    script = _asset("report.js")
    page = Template(_asset("page.html")).substitute(
        title=escape(title),
        version=escape(__version__),
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        beside=beside or "",
        contents=join(contents),
        body=join(body),
    )
    write_atomic(path, page)


@functools.cache
def _asset(name: str) -> str:
    return (resources.files("bidsconn.report") / "assets" / name).read_text(encoding="utf-8")
