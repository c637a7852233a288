"""A data frame as a table that the page sorts, filters and pages."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bidsconn.report.markup import Html, escape, join, number, spell, tag
from bidsconn.report.widgets import note

#: The most rows of a table that a page holds, unless the table says otherwise.
MOST_ROWS = 400
_MOST_COLUMNS = 60


def table(
    rows: pd.DataFrame,
    caption: object = "",
    *,
    source: Html | None = None,
    links: Mapping[str, Html] | None = None,
    meanings: Mapping[str, str] | None = None,
    most: int = MOST_ROWS,
) -> Html:
    """``source`` names the file with every row; ``links`` leads from ``sub-X`` to its page."""
    if rows.empty:
        return note(join([caption, " " * bool(caption), "The table has no rows."]), "aside")
    too_large = len(rows) > most or rows.shape[1] > _MOST_COLUMNS
    shown = rows.iloc[:most, :_MOST_COLUMNS] if too_large else rows
    heads, columns = [], []
    for name, column in shown.items():
        numeric = column.dtype.kind in "iuf"
        heads.append(
            tag(
                "th",
                tag("button", name, type="button"),
                class_="number" if numeric else None,
                title=(meanings or {}).get(name),
            )
        )
        columns.append(_cells(column, links or {}))
    body = "".join(f"<tr>{''.join(cells)}" for cells in zip(*columns, strict=True))
    words = [caption]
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
    content = tag("table", tag("thead", tag("tr", *heads)), tag("tbody", Html(body)))
    return tag(
        "div", note(join(words), "aside"), tag("div", content, class_="scroll"), class_="grid"
    )


def _cells(column: pd.Series, links: Mapping[str, Html]) -> list[str]:
    """The end tags of cells and rows are optional, and would be a third of the table."""
    values = column.tolist()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return [f"<td>{v}" for v in (map(number, values) if column.dtype.kind == "f" else values)]
    if column.dtype.kind in "iuf":
        return [f"<td>{spell(value)}" for value in values]
    texts = [value if isinstance(value, str) else spell(value) for value in values]
    prefix = "sub-" if column.name == "subject" else ""
    links = links if prefix or column.name == "participant_id" else {}
    return [f"<td class=t>{links.get(prefix + text) or escape(text)}" for text in texts]
