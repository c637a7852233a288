"""A whole page: one file that holds its style, script and figures, and asks for nothing else."""

import base64
import functools
import hashlib
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

from bidsconn import __version__
from bidsconn._files import write_atomic
from bidsconn.report.blocks import Block
from bidsconn.report.markup import Html, printable
from bidsconn.report.render import render
from bidsconn.report.widgets import TEMPLATES

#: Sections by their titles.
Sections = Mapping[str, Html]


def write_page(path: Path, title: str, sections: Mapping[str, Sequence[Block]]) -> None:
    """Write a page with a section for each title."""
    write_parts(path, title, {"": {name: render(blocks) for name, blocks in sections.items()}})


def write_parts(
    path: Path, title: str, parts: Mapping[str, Sections], *, beside: Html | None = None
) -> None:
    """Write a page of named parts, such as cohorts. ``beside`` stands above the contents."""
    script = _asset("report.js")
    page = TEMPLATES.get_template("page.html").render(
        title=title,
        version=__version__,
        style=_asset("report.css"),
        script=script,
        script_hash=Html(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        beside=beside or "",
        parts=parts,
    )
    write_atomic(path, printable(page))


@functools.cache
def _asset(name: str) -> Html:
    return Html((resources.files("bidsconn.report") / "assets" / name).read_text(encoding="utf-8"))
