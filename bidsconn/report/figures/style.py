"""matplotlib in the report's style, and its figures as small SVG that a page can hold."""

import contextlib
import hashlib
import io
import re
import warnings
from collections.abc import Iterator
from xml.etree import ElementTree

import matplotlib.style
from matplotlib.figure import Figure

from bidsconn.report.figures import svg
from bidsconn.report.markup import Html

_DECIMAL = re.compile(r"-?\d+\.\d{2,}")
_FONT = re.compile(r"'DejaVu Sans'")
_LINK = "{http://www.w3.org/1999/xlink}href"


@contextlib.contextmanager
def styled(size: float) -> Iterator[None]:
    """Draw with text of ``size`` points and lines to match, whatever the user's matplotlibrc says.

    Text is never read as mathtext, so a name with dollar signs stays as it is.
    """
    thin = size / 14
    style = {
        "text.parse_math": False,
        "font.family": "DejaVu Sans",
        "font.size": size,
        **dict.fromkeys(["text.color", "axes.labelcolor"], svg.INK),
        **dict.fromkeys(["xtick.labelcolor", "ytick.labelcolor"], svg.INK),
        **dict.fromkeys(["axes.edgecolor", "xtick.color"], svg.GREY),
        **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 0.9 * size),
        **dict.fromkeys(["axes.linewidth", "grid.linewidth", "xtick.major.width"], thin),
        **dict.fromkeys(["axes.spines.top", "axes.spines.right", "ytick.left"], False),
        **dict.fromkeys(["xtick.major.size", "xtick.major.pad", "ytick.major.pad"], size / 4),
        "ytick.major.size": 0,
        "axes.titlesize": size,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        "axes.titley": 1.0,
        "axes.titlepad": 0.7 * size,
        "axes.grid": True,
        "axes.grid.axis": "y",
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-4, 5),
        "grid.color": svg.FAINT,
        "lines.linewidth": 1.7 * thin,
        "lines.markeredgewidth": 0,
        "patch.linewidth": 1.2 * thin,
        "legend.frameon": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "bidsconn",
        "pdf.fonttype": 42,
    }
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def inline(figure: Figure, label: str) -> Html:
    """A figure, drawn inside :func:`styled`, as SVG in which a point is a pixel."""
    written = io.BytesIO()
    figure.savefig(written, format="svg", dpi=144, transparent=True, metadata={"Date": None})
    prefix = hashlib.sha256(written.getvalue()).hexdigest()[:6]  # ids are shared by a whole page
    parts = _compact(ElementTree.fromstring(written.getvalue()), prefix)
    drawn = Html("".join(ElementTree.tostring(part, "unicode") for part in parts))
    width, height = figure.get_size_inches() * 72
    body = svg.tag("g", drawn, stroke_linejoin="round", fill="#000")
    return svg.document(round(width), round(height), [body], label=label)


def _compact(parent: ElementTree.Element, prefix: str) -> list[ElementTree.Element]:
    """The children without idle groups, digits and namespaces, in the page's font."""
    kept = []
    for element in parent:
        element.tag, element.tail = element.tag.rpartition("}")[2], None
        if element.tag in ("metadata", "style"):
            continue
        element[:] = _compact(element, prefix)
        if element.tag != "text":
            element.text = None
        if element.tag == "g":
            element.attrib.pop("id", None)
        element.attrib = dict(_attribute(key, value, prefix) for key, value in element.items())
        styles = {child.get("style") if child.tag == "use" else None for child in element}
        if element.tag == "g" and len(styles) == 1 and (shared := styles.pop()):
            element.set("style", shared)
            for child in element:
                del child.attrib["style"]
        kept += list(element) if element.tag == "g" and not element.attrib else [element]
    return kept


def _attribute(key: str, value: str, prefix: str) -> tuple[str, str]:
    if key == "id":
        return key, f"c{prefix}{value[:5]}"
    if key in (_LINK, "clip-path"):
        return key.rpartition("}")[2], re.sub(r"#(\w{5})\w*", rf"#c{prefix}\1", value)
    if key == "style":
        return key, _FONT.sub("Helvetica,Arial,sans-serif", value).replace(": ", ":")
    short = _DECIMAL.sub(lambda found: f"{float(found[0]):.1f}", value)
    return key, " ".join(short.split())
