"""The pieces of a page. ``assets/report.js`` brings them to life by their classes."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from bidsconn.report.figures.network import Drawing
from bidsconn.report.markup import Html, counted, join, spell, tag

_MOST_LINES = 5
_SHARES = (0.9, 0.75, 0.5, 0.25, 0.1)


def note(words: object, tone: str = "plain") -> Html:
    """A paragraph; one that is not plain is a box (finding, warning) or small print (aside)."""
    return tag("p", words, class_=None if tone == "plain" else tone)


def notes(lines: Sequence[object], tone: str) -> Html:
    """Some lines in one box."""
    if len(lines) > 1:
        return tag("div", bullets(lines), class_=f"card {tone}")
    return join(note(line, tone) for line in lines)


def facts(values: Mapping[str, object]) -> Html:
    """A row of labelled values."""
    pairs = (tag("div", tag("dt", label), tag("dd", spell(v))) for label, v in values.items())
    return tag("dl", *pairs, class_="facts") if values else Html()


def fold(summary: str, *content: Html) -> Html:
    """Content that opens on a click."""
    return tag("details", tag("summary", summary), *content)


def bullets(lines: Iterable[object]) -> Html:
    """A list."""
    return tag("ul", *(tag("li", line) for line in lines))


def card(title: str, lines: Sequence[object], tone: str) -> Html:
    """A box of the first few lines, with the rest folded away."""
    shown = len(lines) if len(lines) <= _MOST_LINES + 1 else _MOST_LINES
    rest = fold(f"{len(lines) - shown} more", bullets(lines[shown:])) if lines[shown:] else ""
    return tag("div", tag("h3", title), bullets(lines[:shown]), rest, class_=f"card {tone}")


def figure(drawing: Html, caption: object = "") -> Html:
    """A drawing with its caption."""
    return tag("figure", drawing, tag("figcaption", caption))


def link(path: Path, root: Path) -> Html:
    """A file's name, leading to it from a page in ``root``."""
    return tag("a", path.name, href=quote(path.relative_to(root).as_posix()))


def menu(label: str, options: Mapping[str, str], kind: str, chosen: str = "") -> Html:
    """A labelled menu of values and their texts."""
    items = (
        tag("option", words, value=value, selected="" if value == chosen else None)
        for value, words in options.items()
    )
    select = tag("select", *items, class_=kind, aria_label=label, autocomplete="off")
    return tag("label", label, select, class_="control")


def switch(label: str, options: Mapping[str, Html], *, first: str | None = None) -> Html:
    """Alternatives of which one is seen at a time, starting with ``first``."""
    if not options:
        return Html()
    first = next(iter(options)) if first is None else first
    panes = (
        tag("div", content, class_="option", hidden=None if name == first else "")
        for name, content in options.items()
    )
    choices = menu(label, {name: name for name in options}, "choice", first)
    return tag("div", choices, *panes, class_="switch")


def network(
    drawing: Drawing, caption: object, *, selection: str = "", source: object = "the TSV files"
) -> Html:
    """A network with its thresholds. Naming the ``selection`` adds a menu of shares beside it."""
    controls = []
    if selection:
        shares = {str(share): f"in over {share:.0%} of subjects" for share in _SHARES}
        controls.append(menu("Edges", {"": selection, **shares, "0": "in any subject"}, "share"))
    if drawing.strongest:
        slider = tag(
            "input",
            type="range",
            value=0,
            data_most=f"{drawing.strongest:.4g}",
            aria_label="Least weight",
            autocomplete="off",
        )
        controls.append(tag("label", "Least weight", slider, tag("output", 0), class_="control"))
    count = tag("b", counted(drawing.shown, "edge"), class_="count")
    capped = (
        f" The figure holds only {drawing.held} of {drawing.total:,} edges, the strongest selected "
        "ones first; all are in "
    )
    words = join(
        [count, ". ", caption, *([capped, source, "."] if drawing.held < drawing.total else [])]
    )
    return tag("div", *controls, figure(drawing.figure, words), class_="network")
