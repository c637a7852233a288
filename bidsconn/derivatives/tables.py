"""Tables and JSON on disk: how values are spelled, written and read back."""

import csv
import gzip
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn._files import atomic, write_atomic
from bidsconn._text import defuse, restore
from bidsconn.errors import DataError, MissingInputError

MISSING = "n/a"


@dataclass(frozen=True, eq=False)
class Table:
    """A table on its way to a TSV file and its sidecar.

    Attributes
    ----------
    rows
        A data frame, whose index is not written; or frames that are written one after another,
        for a table too large to hold.
    columns
        What each column holds, with its unit.
    metadata
        More sidecar keys.
    """

    rows: pd.DataFrame | Iterable[pd.DataFrame]
    description: str
    columns: Mapping[str, str] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    compressed: bool = False


def sidecar_of(path: Path) -> Path:
    """The JSON file beside a table."""
    return path.with_name(path.name.partition(".")[0] + ".json")


def write_table(path: Path, table: Table, shared: Mapping[str, Any]) -> list[Path]:
    """Write a table and its sidecar, which also gets the ``shared`` keys. Returns both paths."""
    frames = [table.rows] if isinstance(table.rows, pd.DataFrame) else table.rows
    text_columns: dict[str, None] = {}
    with atomic(path) as scratch, scratch.open("wb") as file:
        stream = gzip.GzipFile("", "wb", 1, file, mtime=0) if table.compressed else file
        with stream:
            for i, frame in enumerate(frames):
                if i == 0:
                    stream.write(("\t".join(_text(name) for name in frame.columns) + "\n").encode())
                text_columns |= dict.fromkeys(_text_columns(frame))
                stream.write("".join(_lines(frame)).encode())
    sidecar = {
        "Description": table.description,
        **{name: {"Description": meaning} for name, meaning in table.columns.items()},
        "TextColumns": list(text_columns),
        **table.metadata,
        **shared,
    }
    write_json(sidecar_of(path), sidecar)
    return [path, sidecar_of(path)]


def read_table(path: Path, *, rows: int | None = None) -> pd.DataFrame:
    """Read a table that :func:`write_table` wrote, or its first ``rows`` rows."""
    text_columns = read_json(sidecar_of(path)).get("TextColumns", [])
    try:
        frame = pd.read_csv(
            path,
            sep="\t",
            nrows=rows,
            na_values=[MISSING],
            keep_default_na=False,
            skip_blank_lines=False,
            dtype={defuse(name): object for name in text_columns},
        )
    except (OSError, ValueError, EOFError) as error:
        raise _damaged(path, error) from error
    frame.columns = [restore(name) for name in frame.columns]
    for name in text_columns:
        if name not in frame:
            raise _damaged(path, ValueError(f"it has no column {name!r}"))
        cells = frame[name].to_numpy()
        if any(isinstance(cell, str) and cell[:1] == "'" for cell in cells):
            frame[name] = [restore(cell) if isinstance(cell, str) else cell for cell in cells]
    return frame


def read_matrix(path: Path) -> tuple[list[str], np.ndarray]:
    """The labels and values of a labelled square table, read faster than as a data frame."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file, delimiter="\t")
        values = [[math.nan if cell == MISSING else float(cell) for cell in r[1:]] for r in rows]
        return list(map(restore, header[1:])), np.reshape(values, (len(header) - 1,) * 2)
    except (OSError, ValueError, csv.Error) as error:
        raise _damaged(path, error) from error


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON: NaN becomes null, and infinities become "inf" and "-inf"."""
    write_atomic(path, json.dumps(_strict(content), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object from the output folder."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise _damaged(path, error) from error
    if not isinstance(content, dict):
        raise _damaged(path, ValueError("it is not a JSON object"))
    return content


def _damaged(path: Path, cause: Exception) -> Exception:
    fix = "Run the level that wrote it again, with --overwrite."
    if isinstance(cause, FileNotFoundError):
        return MissingInputError(f"{path} is missing. {fix}")
    return DataError(f"Cannot read {path}: {str(cause).strip()}. {fix}")


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [
        str(name)
        for name, column in frame.items()
        if column.dtype.kind not in "biuf" and any(isinstance(c, str) for c in column.to_numpy())
    ]


def _lines(frame: pd.DataFrame) -> Iterator[str]:
    columns = [_cells(column.to_numpy()) for _, column in frame.items()]
    return ("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "f":
        return [f"{x:.12g}" if x == x else MISSING for x in (values + 0.0).tolist()]
    if values.dtype.kind in "biu":
        return [str(x) for x in values.astype(np.int64).tolist()]
    return [_cell(x) for x in values]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _text(value) if value else MISSING
    if value is None or pd.isna(value):
        return MISSING
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(int(value)) if isinstance(value, int | np.integer | np.bool_) else _text(value)


def _text(value: object) -> str:
    cell = defuse(str(value))
    if '"' in cell or "\t" in cell or "\n" in cell or "\r" in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value
