"""A data frame as a table that the page sorts, filters and pages."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bidsconn.report.markup import Html, join, number, spell
from bidsconn.report.widgets import grid, note

#: The most rows of a table that a page holds, unless the table says otherwise.
MOST_ROWS = 400
_MOST_COLUMNS = 60


def table(
    rows: pd.DataFrame,
    caption: str = "",
    *,
    source: Html | None = None,
    links: Mapping[str, Html] | None = None,
    meanings: Mapping[str, str] | None = None,
    most: int = MOST_ROWS,
    order: np.ndarray | None = None,
) -> Html:
    """``source`` names the file with every row; ``links`` leads from ``sub-X`` to its page."""
    if rows.empty:
        return note(join([caption, " " * bool(caption), "The table has no rows."]), "aside")
    too_large = len(rows) > most or rows.shape[1] > _MOST_COLUMNS
    shown = rows if order is None else rows.take(order[:most])
    shown = shown.iloc[:most, :_MOST_COLUMNS] if too_large else shown
    columns = [
        {"name": name, "numeric": kind.kind in "iuf", "meaning": (meanings or {}).get(name)}
        for name, kind in shown.dtypes.items()
    ]
    cells = [_cells(column, links or {}) for _, column in shown.items()]
    words: list[str] = [caption]
    if too_large:
        cut = zip(shown.shape, rows.shape, ("rows", "columns"), strict=True)
        parts = " and ".join(f"{n:,} of {total:,} {what}" for n, total, what in cut if n < total)
        words += [
            f" Only the first {parts} are here; the rest are in ",
            source or "the TSV files",
            ".",
        ]
    elif source:
        words += [" ", source]
    return grid(columns, zip(*cells, strict=True), join(words))


def _cells(column: pd.Series, links: Mapping[str, Html]) -> list[str]:
    values = column.tolist()
    texts = list(map(number if column.dtype == float else spell, values))
    if column.name not in ("subject", "participant_id"):
        return texts
    prefix = "sub-" if column.name == "subject" else ""
    return [links.get(prefix + text, text) for text in texts]
