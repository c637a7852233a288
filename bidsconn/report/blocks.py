"""What a report is made of. Blocks hold plain data and text; the renderer escapes and draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Text:
    """A paragraph, or a box that stands out when ``tone`` is not plain."""

    text: str
    tone: Literal["plain", "finding", "warning"] = "plain"


@dataclass(frozen=True)
class Heading:
    """A heading inside a section."""

    text: str


@dataclass(frozen=True)
class Facts:
    """A few labelled values."""

    values: Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Grid:
    """A table that the reader can sort."""

    rows: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Mark:
    """One layer of a panel. Marks with a label get a colour and a legend entry.

    ``x`` may be a list of category names. ``histogram`` and ``vline`` use only ``x``, ``hline``
    only ``y``; ``band`` and ``interval`` span ``y`` to ``y2``; ``box`` summarises ``y`` for each
    distinct ``x``. Values that are not finite are left out. A ``faint`` line is thin, and has a
    dot at each value.
    """

    kind: Literal[
        "line", "points", "bars", "histogram", "box", "band", "interval", "hline", "vline"
    ]
    x: ArrayLike | Sequence[str] = ()
    y: ArrayLike = ()
    y2: ArrayLike = ()
    label: str = ""
    dashed: bool = False
    faint: bool = False


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    marks: Sequence[Mark]
    title: str = ""
    x_label: str = ""
    y_label: str = ""
    y_limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Chart:
    """Panels side by side, wrapping as needed, with one legend."""

    panels: Sequence[Panel]
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Network:
    """The selected rows of an edge table as arrows.

    Lags 0, 1 and 2 or more are solid, dashed and dotted; a ``level`` of ``group`` is thick.
    """

    edges: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Switch:
    """Alternatives of which the reader sees one at a time, chosen from a menu."""

    label: str
    options: Mapping[str, Sequence["Block"]]


Block = Text | Heading | Facts | Grid | Chart | Network | Switch
