"""A step's files as the members of its unit's archive, and a unit from one form to the other.

A unit is compact when its archive exists; loose files of the same unit then do not count.
"""

import contextlib
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn._files import write_atomic
from bidsconn.dataset.pipelines.own import wrote
from bidsconn.derivatives import archive, names, packing
from bidsconn.derivatives.description import ignore
from bidsconn.derivatives.reader import Output, archives, read_loose, subjects, unpacked
from bidsconn.derivatives.tables import (
    Table,
    as_frame,
    json_bytes,
    lines_of,
    matrix_table,
    read_bytes,
    read_json,
    read_table,
    sidecar,
    sidecar_of,
    text_columns,
    write_json,
)
from bidsconn.errors import BidsconnError, UsageError

#: In an edge table of more regions than this, the columns that no group result uses are rounded.
MOST_EXACT_REGIONS = 200
ROUNDED_DIGITS = 5

_LEAST_PACKED_CELLS = 20_000
_MATRIX = re.compile(r"(.+)_desc-([^_]+)_relmat\.tsv")


def members_of(files: Mapping[Path, Table | bytes], shared: Mapping[str, Any]) -> dict[str, bytes]:
    """A step's files and sidecars, by their names in the archive."""
    found: dict[str, bytes] = {}
    for path, content in files.items():
        if isinstance(content, bytes):
            found[path.name] = content
        elif packed := _packed(path, content, found):
            assert isinstance(content.rows, pd.DataFrame)
            found[path.name + archive.PACKED], more = packed
            about = sidecar(content, text_columns(content.rows), shared)
            found[sidecar_of(path).name] = json_bytes(about | more)
        else:
            found[path.name] = b"".join(lines_of(content, text := list[str]()))
            found[sidecar_of(path).name] = json_bytes(sidecar(content, text, shared))
    return found


def pack_unit(
    root: Path, entities: Mapping[str, str], exact: Callable[[str], Collection[str] | None]
) -> None:
    """Make a unit compact, with what it already has. ``exact`` gives a method's ``Table.exact``."""
    target = names.archive(root, entities)
    steps = read_loose(root, entities)
    mark_compact(root)
    if not archive.readable(target):
        content: dict[str, bytes] = {}
        for step in steps:
            with contextlib.suppress(BidsconnError):  # a damaged step is made anew
                content |= _repacked(step, exact)
        archive.update(target, content)
    for step in steps:
        page = names.subject_report(root, entities["sub"])  # it links to these files
        for path in (page, *step.files, step.path):
            path.unlink(missing_ok=True)
    if not any(target.parent.glob(f"*_{names.STATUS}.json")):  # atlases share the events
        for name in archive.members(target):
            target.with_name(Path(name).name).unlink(missing_ok=True)


def expand_unit(root: Path, source: Path) -> None:
    """Write the files that an archive holds, the records last, and then delete it."""
    for name in sorted(archive.members(source), key=lambda n: n.endswith(f"_{names.STATUS}.json")):
        path = source.with_name(Path(name).name.removesuffix(archive.PACKED))
        if name.endswith(archive.PACKED):
            write_atomic(path, lines_of(Table(as_frame(unpacked(source, path.name)), ""), []))
        else:
            write_atomic(path, archive.read(source, name))
    subject = source.relative_to(root).parts[0].removeprefix("sub-")
    names.subject_report(root, subject).unlink(missing_ok=True)  # it links to the archive
    source.unlink()


def mark_compact(root: Path) -> None:
    """Keep releases that know no archives from taking their subjects for missing."""
    path = root / names.DESCRIPTION
    if path.exists() and (about := read_json(path))["FormatVersion"] < names.COMPACT_VERSION:
        ignore(root, f"*_{names.ARCHIVE}")
        write_json(path, about | {"FormatVersion": names.COMPACT_VERSION})


def mark_full(root: Path) -> None:
    """Undo :func:`mark_compact`, if no unit is compact any more."""
    about = read_json(root / names.DESCRIPTION)
    left = any(archives(root, subject) for subject in subjects(root))
    if about["FormatVersion"] == names.COMPACT_VERSION and not left:
        write_json(root / names.DESCRIPTION, about | {"FormatVersion": names.FULL_VERSION})


def refuse_as_input(folder: Path, labels: Collection[str]) -> None:
    """Refuse series that lie in archives, where the search for runs would pass them over."""
    wanted = {label.removeprefix("sub-") for label in labels}
    for subject in sorted(wanted) or subjects(folder) if wrote(folder) else ():
        if held := archives(folder, subject):
            raise UsageError(
                f"{held[0]} is a compact output, whose series cannot be an input as they are. Run "
                f"bidsconn-tools expand {folder} first."
            )


def _packed(
    path: Path, table: Table, earlier: Mapping[str, bytes]
) -> tuple[bytes, dict[str, Any]] | None:
    """A large table of pairs or of numbers, and what its sidecar gains."""
    rows = table.rows
    if not isinstance(rows, pd.DataFrame) or table.compressed or not rows.columns.is_unique:
        return None
    if named := _MATRIX.fullmatch(path.name):
        edges = f"{named[1]}_{names.EDGES}.tsv"
        if _is_column(rows, earlier.get(edges + archive.PACKED), named[2]):
            return json.dumps({"MatrixOf": [edges, named[2]]}).encode() + b"\n", {}
    if rows.size < _LEAST_PACKED_CELLS:
        return None
    if regions := packing.pair_regions(rows):
        exact = table.exact if len(regions) > MOST_EXACT_REGIONS else None
        rounded = {n: ROUNDED_DIGITS for n in _fractional(rows) if exact and n not in exact}
        return packing.pack_pairs(rows, regions, rounded), {"Digits": rounded} if rounded else {}
    return (packing.pack_block(rows), {}) if (rows.dtypes == np.float64).all() else None


def _fractional(rows: pd.DataFrame) -> Iterable[str]:
    for name, column in rows.items():
        if column.dtype.kind == "f" and (abs(np.modf(column.to_numpy())[0]) > 0).any():
            yield str(name)


def _is_column(matrix: pd.DataFrame, edges: bytes | None, column: str) -> bool:
    if edges is None or column not in (packed := packing.Packed(edges)).header["Columns"]:
        return False
    made = matrix_table(packed.matrix(column), packed.header["Regions"])
    ours, given = (rows.iloc[:, 1:].to_numpy(float) for rows in (made, matrix))
    return list(made) == list(matrix) and np.allclose(ours, given, 1e-11, 0, equal_nan=True)


def _repacked(step: Output, exact: Callable[[str], Collection[str] | None]) -> dict[str, bytes]:
    """A step that was written in full, with its runs' events."""
    found: dict[str, bytes] = {}
    events = (names.events(step.root, run) for run in step.record.get("Runs", ()))
    present = [p for path in events for p in (path, sidecar_of(path)) if p.exists()]
    files = step.files if step.record["Status"] in ("done", "excluded") else []
    for path in sorted([*files, *present], key=lambda path: not path.name.endswith("_edges.tsv")):
        content = read_bytes(path)
        if path.suffix == ".tsv" and (
            content.count(b"\t") > _LEAST_PACKED_CELLS or _MATRIX.fullmatch(path.name)
        ):
            table = Table(read_table(path), "")
            if path.name == f"{step.name}_{names.EDGES}.tsv":
                table = replace(table, exact=exact(step.entities["model"]))
            if packed := _packed(path, table, found):
                found[path.name + archive.PACKED], more = packed
                found[sidecar_of(path).name] = json_bytes(read_json(sidecar_of(path)) | more)
                continue
        found.setdefault(path.name, content)
    return found | {step.path.name: read_bytes(step.path)}
