"""Tables and JSON on disk: how values are spelled, written and read back."""

import functools
import io
import itertools
import json
import math
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bidsconn._files import write_atomic
from bidsconn._text import defuse, restore
from bidsconn.derivatives import digits
from bidsconn.derivatives.digits import MISSING
from bidsconn.errors import DataError, MissingInputError

#: What heads the first column of a matrix; the second, if a region has the first as its name.
CORNERS = ("source", "source\\target")

_SMALL_MATRIX, _FEW_CELLS, _CELLS_AT_ONCE = 2000, 20_000, 16_000
_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, check_circular=False)
_SMALL_BYTES = 300_000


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
    exact
        The columns that the group level reads; a compact unit may round the others. None for all.
    """

    rows: pd.DataFrame | Iterable[pd.DataFrame]
    description: str
    columns: Mapping[str, str] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    compressed: bool = False
    exact: Collection[str] | None = None

    @classmethod
    def of_rows(cls, rows: Any, description: str, columns: Mapping[str, str]) -> "Table":
        """From rows whose cells are in the order of ``columns``."""
        return cls(pd.DataFrame(rows, columns=list(columns)), description, columns)

    @classmethod
    def of_columns(cls, cells: Any, description: str, columns: Mapping[str, str]) -> "Table":
        """From the cells of each of ``columns`` in turn."""
        return cls(pd.DataFrame(dict(zip(columns, cells, strict=True))), description, columns)


def matrix_table(matrix: np.ndarray, regions: Sequence[str]) -> pd.DataFrame:
    """A [source, target] matrix, with the sources in its first column."""
    corner = CORNERS[CORNERS[0] in regions]
    if matrix.size < _SMALL_MATRIX:  # inserting a column would take longer than writing the table
        return frame_of(np.column_stack([np.array(regions, object), matrix]), [corner, *regions])
    rows = pd.DataFrame(matrix, columns=list(regions))
    rows.insert(0, corner, list(regions))
    return rows


def as_frame(columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Columns of floats and of text, with the types that their TSV file is read with."""

    def typed(values: np.ndarray) -> Any:
        if values.dtype == object:
            return pd.Series(values, dtype=object)
        whole = (abs(values) < 10.0**digits.DIGITS).all() and (values == np.rint(values)).all()
        return values.astype(np.int64) if whole else values

    return pd.DataFrame({name: typed(values) for name, values in columns.items()})


def sidecar_of(path: Path) -> Path:
    """The JSON file beside a table."""
    return path.with_name(path.name.partition(".")[0] + ".json")


def frame_of(rows: Any, columns: Iterable[str]) -> pd.DataFrame:
    """Rows for a small table. The cells keep their own types, which pandas is slow to infer."""
    header = _header(tuple(columns))
    cells = np.array(rows, object).reshape(-1, len(header))
    return pd.DataFrame(cells, columns=header, dtype=object, copy=False)


@functools.lru_cache(maxsize=64)
def _header(columns: tuple[str, ...]) -> pd.Index:
    return pd.Index(columns, object)


def write_table(path: Path, table: Table, shared: Mapping[str, Any]) -> None:
    """Write a table and its sidecar, which also gets the ``shared`` keys."""
    write_atomic(path, lines_of(table, text := list[str]()))
    write_json(sidecar_of(path), sidecar(table, text, shared))


def lines_of(table: Table, text: list[str]) -> Iterator[bytes]:
    """A table's file in pieces. ``text`` gains the names of the columns that hold text."""
    if not table.compressed:
        yield from _lines(table, text)
        return
    packer = zlib.compressobj(1, wbits=16 + zlib.MAX_WBITS)  # gzip, without a date
    yield from map(packer.compress, _lines(table, text))
    yield packer.flush()


def _lines(table: Table, text: list[str]) -> Iterator[bytes]:
    for i, frame in enumerate([table.rows] if isinstance(table.rows, pd.DataFrame) else table.rows):
        header = frame.columns.tolist()
        has_text, lines = (_by_cell if frame.size < _FEW_CELLS else _by_array)(frame)
        text += [n for n in map(str, itertools.compress(header, has_text)) if n not in text]
        start = ("\t".join(map(_text, header)) + "\n").encode() if i == 0 else b""
        yield start + next(lines, b"")
        yield from lines


def text_columns(frame: pd.DataFrame) -> list[str]:
    """The names of the columns that hold text."""
    kinds = frame.dtypes.items()
    return [str(n) for n, kind in kinds if kind.kind not in "biuf" and _has_text(frame[n].unique())]


def sidecar(table: Table, text: list[str], shared: Mapping[str, Any]) -> dict[str, Any]:
    """What the JSON file beside a table says."""
    return {
        "Description": table.description,
        **{name: _described(name, meaning) for name, meaning in table.columns.items()},
        "TextColumns": text,
        **table.metadata,
        **shared,
    }


def read_table(path: Path) -> pd.DataFrame:
    """Read a table that :func:`write_table` wrote."""
    return parse_table(path, path, read_json(sidecar_of(path)))


def parse_table(
    source: Path | bytes,
    path: Path,
    about: Mapping[str, Any],
    *,
    rows: int | None = None,
    columns: Collection[str] | None = None,
) -> pd.DataFrame:
    """A table from its file or content, and its sidecar; with those ``columns`` that it has."""
    text = [n for n in about.get("TextColumns", []) if columns is None or n in columns]
    try:
        frame = pd.read_csv(
            io.BytesIO(source) if isinstance(source, bytes) else source,
            sep="\t",
            nrows=rows,
            usecols=None if columns is None else lambda name: restore(name) in columns,
            compression="gzip" if path.suffix == ".gz" else None,
            na_values=[MISSING],
            keep_default_na=False,
            skip_blank_lines=False,
            dtype={defuse(name): object for name in text},
        )
    except (OSError, ValueError, EOFError) as error:
        raise damaged(path, error) from error
    frame.columns = [restore(name) for name in frame.columns]
    for name in text:
        if name not in frame:
            raise damaged(path, ValueError(f"it has no column {name!r}"))
        cells = frame[name].to_numpy()
        if any(isinstance(cell, str) and cell[:1] == "'" for cell in set(cells)):
            frame[name] = [restore(cell) if isinstance(cell, str) else cell for cell in cells]
    return frame


def parse_columns(
    content: bytes, path: Path, wanted: Collection[str] | None, text: Collection[str]
) -> dict[str, np.ndarray]:
    """Columns as floats, or as ``text``. For a small table, pandas takes ten times as long."""
    try:
        if not content.endswith(b"\n"):
            raise ValueError("it ends in the middle of a row")
        if len(content) > _SMALL_BYTES or b'"' in content or b"\r" in content:
            header = content.partition(b"\n")[0].decode().split("\t")
            about = {"TextColumns": [name for name in text if defuse(name) in header]}
            frame = parse_table(content, path, about, columns=wanted)
            return {n: frame[n].to_numpy(object if n in text else float) for n in frame}
        width = content.count(b"\t", 0, content.index(b"\n")) + 1
        *cells, _ = content.decode().replace("\n", "\t").split("\t")
        if len(cells) != width * content.count(b"\n"):
            raise ValueError("a row has lost or gained cells")
        return {
            name: (_texts if name in text else _numbers)(cells[width + i :: width])
            for i, name in enumerate(map(restore, cells[:width]))
            if wanted is None or name in wanted
        }
    except ValueError as error:
        raise error if isinstance(error, DataError) else damaged(path, error) from None


def _numbers(cells: list[str]) -> np.ndarray:
    if MISSING in cells:
        cells = ["nan" if cell == MISSING else cell for cell in cells]
    return np.fromiter(map(float, cells), float, len(cells))


def _texts(cells: list[str]) -> np.ndarray:
    read = {cell: math.nan if cell == MISSING else restore(cell) for cell in set(cells)}
    return np.fromiter(map(read.__getitem__, cells), object, len(cells))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON: NaN becomes null, and infinities become "inf" and "-inf"."""
    write_atomic(path, json_bytes(content))


class _Entry(NamedTuple):
    """A key with its value, as it stands in a JSON file."""

    text: str


def json_bytes(content: Mapping[str, Any]) -> bytes:
    """What :func:`write_json` writes."""
    entries = [entry.text for entry in spelled(content).values()]
    return ("{\n" + ",\n".join(entries) + "\n}\n" if entries else "{}\n").encode()


def spelled(content: Mapping[str, Any]) -> dict[str, _Entry]:
    """Keys that stand in several JSON files, spelled once."""
    return {k: v if type(v) is _Entry else _entry(str(k), v) for k, v in content.items()}


def _entry(key: str, value: Any) -> _Entry:
    if type(value) in (str, bool):
        return _simple(key, value)
    try:
        entry = _ENCODER.encode({key: value})
    except (TypeError, ValueError):
        entry = _ENCODER.encode({key: _strict(value)})
    return _Entry((_indented if len(entry) < 10_000 else _indented.__wrapped__)(entry))


@functools.lru_cache(maxsize=512, typed=True)
def _simple(key: str, value: str | bool) -> _Entry:
    return _Entry(f"  {_ENCODER.encode(key)}: {_ENCODER.encode(value)}")


@functools.lru_cache(maxsize=512)
def _described(name: str, meaning: str) -> _Entry:
    return _entry(str(name), {"Description": meaning})


@functools.lru_cache(maxsize=512)
def _indented(entry: str) -> str:
    """Python indents JSON slowly, and most keys are alike in all sidecars of a method."""
    return json.dumps(json.loads(entry), indent=2, ensure_ascii=False)[2:-2]


def read_bytes(path: Path) -> bytes:
    """Read a file of the output folder."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise damaged(path, error) from error


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object from the output folder."""
    return parse_json(read_bytes(path), path)


def parse_json(content: bytes, path: Path) -> dict[str, Any]:
    """A JSON object, from the content of ``path``."""
    try:
        found = json.loads(content)
    except ValueError as error:
        raise damaged(path, error) from error
    if not isinstance(found, dict):
        raise damaged(path, ValueError("it is not a JSON object"))
    return found


def damaged(path: Path, cause: Exception) -> Exception:
    """The error for an output that cannot be read."""
    fix = "Run the level that wrote it again, with --overwrite."
    if isinstance(cause, FileNotFoundError):
        return MissingInputError(f"{path} is missing. {fix}")
    return DataError(f"Cannot read {path}: {str(cause).strip()}. {fix}")


def _by_cell(frame: pd.DataFrame) -> tuple[list[bool], Iterator[bytes]]:
    """Which columns hold text, and the lines; the quicker way for a small table."""
    columns = frame.to_numpy(object).T.tolist()
    kinds = [set(map(type, cells)) for cells in columns]
    rows = zip(*map(_cells, columns, kinds), strict=True)
    has_text = [any(issubclass(kind, str) for kind in own) for own in kinds]
    return has_text, iter(["".join(["\t".join(row) + "\n" for row in rows]).encode()])


def _cells(cells: list[Any], kinds: set[type]) -> Iterable[str]:
    if kinds != {float}:
        return map(_cell, cells)
    return [(f"{x:.12g}" if x == x else MISSING) if x else "0" for x in cells]


def _by_array(frame: pd.DataFrame) -> tuple[list[bool], Iterator[bytes]]:
    from bidsconn.derivatives.lines import Speller  # it imports numba

    if (frame.dtypes == np.float64).all():  # series: taking each column out would be slow
        numeric, numbers, others = [True] * frame.shape[1], frame.to_numpy(), []
    else:
        columns = [np.asarray(column) for _, column in frame.items()]
        numeric = [own.dtype.kind == "f" and not _few_whole(own) for own in columns]
        numbers = np.array([*itertools.compress(columns, numeric)], float).reshape(-1, len(frame)).T
        others = [pd.factorize(own) for own, is_ in zip(columns, numeric, strict=True) if not is_]
    words, codes = list[str](), np.empty((len(frame), len(others)), np.int64)
    for place, (own, distinct) in enumerate(others):
        codes[:, place] = len(words) + 1 + own  # a missing cell has -1
        words += [MISSING, *map(_cell, distinct.tolist())]
    speller, step = Speller(words, numeric), _CELLS_AT_ONCE // len(numeric) + 1
    texts = (_has_text(distinct) for _, distinct in others)
    return [not is_ and next(texts) for is_ in numeric], (
        speller.lines(numbers[at : at + step], codes[at : at + step])
        for at in range(0, len(frame), step)
    )


def _has_text(cells: Iterable[Any]) -> bool:
    return any(isinstance(cell, str) for cell in cells)


def _few_whole(values: np.ndarray) -> bool:
    """Whether a long column is one of flags or counts, which are quicker to spell once each."""
    if len(values) < _CELLS_AT_ONCE:
        return False
    with np.errstate(invalid="ignore"):
        return not (values[::97] % 1 > 0).any()


def _cell(value: Any) -> str:
    if type(value) is float:
        return f"{value + 0.0:.12g}" if value == value else MISSING
    if type(value) in (int, bool):
        return str(int(value))
    if isinstance(value, str):
        return _text(value) if value else MISSING
    if value is None or pd.isna(value):
        return MISSING
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.12g}"
    return str(int(value)) if isinstance(value, int | np.integer | np.bool_) else _text(str(value))


@functools.lru_cache(maxsize=4096, typed=True)
def _text(value: object) -> str:
    cell = defuse(str(value))
    if '"' in cell or "\t" in cell or "\n" in cell or "\r" in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _strict(value: Any) -> Any:
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value
