"""What the networks, matrices and series share: elements, colours, text, legends and rasters."""

import base64
import functools
import html
import math
import re
import struct
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from bidsconn.report.markup import Html, join, printable

#: Width of a figure that fills the page, and the size of its text, in pixels.
WIDTH, TEXT = 1000, 12

#: Okabe and Ito's colours, which stay apart under every common colour-vision deficiency.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c")
BLUE, RED, GREEN = PALETTE[:3]
INK, GREY, FAINT, ABSENT = "#1c2530", "#66707c", "#e6e9ed", "#b9bec5"

#: Colour scales, from low to high.
DIVERGING = ("#08427a", "#4f9bcb", "#ffffff", "#e8873f", "#8a2c00")
SEQUENTIAL = DIVERGING[2:]
GREYS = ("#000000", "#ffffff")
SHADES = 63


def tag(element: str, *children: object, **attributes: object) -> Html:
    """An element. ``class_`` and ``data_x`` become ``class`` and ``data-x``; None is left out."""
    opening = element
    for key, value in attributes.items():
        if value is not None:
            written = (
                f"{value:.1f}".removesuffix(".0") if isinstance(value, float) else _escape(value)
            )
            opening += f' {key.rstrip("_").replace("_", "-")}="{written}"'
    return Html(f"<{opening}>{''.join(map(_escape, children))}</{element}>")


def _escape(text: object) -> str:
    return text if isinstance(text, Html) else _escaped(str(text))


@functools.lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return html.escape(printable(text))


def document(width: float, height: float, parts: Iterable[Html], *, label: str) -> Html:
    """A whole figure; ``label`` is what a screen reader says of it."""
    width, height = math.ceil(width), math.ceil(height)
    return tag(
        "svg",
        tag("rect", width=width, height=height, fill="#fff"),
        *parts,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        font_family="Helvetica, Arial, sans-serif",
        font_size=TEXT,
        fill=INK,
        role="img",
        aria_label=label,
    )


def moved(x: float, y: float, *parts: Html) -> Html:
    """Parts whose origin is at (x, y)."""
    return tag("g", *parts, transform=f"translate({x:.1f} {y:.1f})")


def text(
    x: float, y: float, words: str, *, anchor: str | None = None, turn: float = 0, **style: object
) -> Html:
    """Text whose middle height is at ``y``, turned clockwise by ``turn`` degrees."""
    rotation = f"rotate({turn:.0f} {x:.1f} {y:.1f})" if turn else None
    return tag(
        "text", words, x=float(x), y=y + 4.0, text_anchor=anchor, transform=rotation, **style
    )


def stroke(path: str, colour: str, width: float = 1.0, **style: object) -> Html:
    """An unfilled path."""
    return tag("path", d=Html(path), fill="none", stroke=colour, stroke_width=width, **style)


def fill(path: str, colour: str, **style: object) -> Html:
    """A filled path."""
    return tag("path", d=Html(path), fill=colour, **style)


def dots(x: Iterable[float], y: Iterable[float], colour: str, size: float, **style: object) -> Html:
    """Round points, as one path."""
    path = "".join(f"M{a:.1f} {b:.1f}h.01" for a, b in zip(x, y, strict=True))
    return stroke(path, colour, size, stroke_linecap="round", **style)


def box(x: float, y: float, width: float, height: float) -> str:
    """The path of a rectangle."""
    return f"M{x:.1f} {y:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}z"


def polyline(x: np.ndarray, y: np.ndarray) -> str:
    """The path through some points, with a gap wherever one is not finite."""
    finite = np.isfinite(x) & np.isfinite(y)
    starts = ~np.concatenate([[False], finite[:-1]])[: len(finite)]
    points = zip(starts[finite].tolist(), x[finite].tolist(), y[finite].tolist(), strict=True)
    return "".join(f"{'M' if start else ' '}{a:.1f} {b:.1f}" for start, a, b in points)


def text_width(words: str, size: float = 12) -> float:
    """About how wide text is in Helvetica."""
    return size * sum(
        0.3
        if c in " ijlt.,:;()"
        else 0.7
        if c.isupper() or c in "mw"
        else 0.56
        if c < "\u2000"
        else 1
        for c in words
    )


def shortened(words: str, most: int = 24) -> str:
    """Text with its middle left out when it is too long; region names differ at both ends."""
    return words if len(words) <= most else f"{words[: most // 2 - 1]}…{words[-(most // 2) :]}"


def short_names(names: Sequence[str], most: int = 24) -> dict[str, str]:
    """Labels for region names. Long ones first lose the words with which they all start."""
    labels = list(names)
    while any(len(label) > most for label in labels):
        word = re.match(r"[^_ ]+[_ ]", labels[0])
        if not word or not all(label[:-1].startswith(word[0]) for label in labels):
            break
        labels = [label[word.end() :] for label in labels]
    return {name: shortened(label, most) for name, label in zip(names, labels, strict=True)}


def legend(entries: Sequence[tuple[Html, str]], top: float, width: float) -> tuple[Html, float]:
    """Keys, each 26 pixels wide about y = 0, with their labels. Also returns the height used."""
    parts, x, y = [], 12.0, top + 12
    for key, label in entries:
        needed = 50 + text_width(label)
        if x > 12 and x + needed > width:
            x, y = 12.0, y + 20
        parts.append(moved(x, y, key, text(32, 0, label)))
        x += needed
    return join(parts), (y - top + 12 if entries else 0)


@functools.cache
def shades(scale: tuple[str, ...]) -> np.ndarray:
    """(SHADES + 1, 3) colours along a scale; the last is that of a missing value."""
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in (*scale, ABSENT)])
    at = np.linspace(0, len(scale) - 1, SHADES)
    ramp = np.column_stack([np.interp(at, range(len(scale)), c) for c in anchors[:-1].T])
    return np.vstack([ramp, anchors[-1]]).round().astype(np.uint8)


def shade_of(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """The row of :func:`shades` for each value."""
    scaled = np.clip((values - low) / (high - low), 0, 1) * (SHADES - 1)
    return np.where(np.isnan(scaled), SHADES, scaled).round().astype(np.uint8)


def png_address(png: bytes) -> Html:
    """A picture as an address that holds it."""
    return Html("data:image/png;base64," + base64.b64encode(png).decode())


def raster(cells: np.ndarray, colours: np.ndarray, width: float, height: float) -> Html:
    """Cells, each a row of ``colours``, as a picture with a pixel a cell."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    # The cells are noisy: a search for repeats takes ten times as long, and saves nothing.
    packer, rows = zlib.compressobj(strategy=zlib.Z_RLE), np.pad(cells, ((0, 0), (1, 0)))
    png = (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", cells.shape[1], cells.shape[0], 8, 3, 0, 0, 0))
        + chunk(b"PLTE", colours.tobytes())
        + chunk(b"IDAT", packer.compress(rows.tobytes()) + packer.flush())
        + chunk(b"IEND", b"")
    )
    return tag(
        "image",
        href=png_address(png),
        width=float(width),
        height=float(height),
        preserveAspectRatio="none",
        image_rendering="pixelated" if cells.shape[1] <= width else None,
    )
