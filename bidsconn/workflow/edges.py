"""From a method's result to its files: the edge table, its matrices and the node degrees."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table, frame_of, matrix_table
from bidsconn.methods.base import KEY_COLUMNS, Method, Result, pair_table, positions
from bidsconn.timeseries import Array

Ends = tuple[np.ndarray, np.ndarray]

ORIENTATION = "Edges run from source to target. In a matrix, rows are sources and columns targets."
DEGREES = {
    "in_degree": "Regions with a selected edge into this one",
    "out_degree": "Regions with a selected edge from this one",
    "total_degree": "In-degree plus out-degree; for an undirected method, the neighbours",
}


def result_record(method: Method, result: Result) -> dict[str, Any]:
    """What the record and every sidecar say about a result."""
    return {
        "Title": method.title,
        "Arrows": method.arrows,
        "Directed": method.directed,
        "AllPairs": method.all_pairs,
        "Orientation": ORIENTATION,
        "Results": dict(result.results),
        "Findings": list(result.findings),
        "Warnings": list(dict.fromkeys(result.warnings)),
    }


def result_files(
    root: Path,
    entities: Mapping[str, str],
    method: Method,
    result: Result,
    regions: Sequence[str],
    missing: Collection[str] = (),
) -> dict[Path, Table | bytes]:
    """Every table of a result, by path. ``missing`` are the regions that it has no data for."""
    tables = dict(result.tables)
    if result.edges is not None:
        edges = (
            _with_missing_pairs(result.edges, regions, missing)
            if method.all_pairs
            else result.edges
        )
        described = {**KEY_COLUMNS, **method.columns}
        columns = {name: described[name] for name in edges.columns.tolist() if name in described}
        description = f"{method.title}: one row an edge."
        tables[names.EDGES] = Table(edges, description, columns, exact=method.group_columns)
        ends, absent = positions(edges, regions), np.array([name in missing for name in regions])
        tables |= dict(_matrices(method, edges, ends, regions, absent))
        tables.setdefault(names.NODES, _nodes(method, edges, ends, regions, absent))
    return {
        names.path(root, entities, tail, ".tsv.gz" if table.compressed else ".tsv"): table
        for tail, table in tables.items()
    }


def degrees(ends: Ends, selected: Array, count: int, directed: bool) -> dict[str, Array]:
    """(subjects, regions) degrees from (subjects, edges) flags. A pair counts once over lags."""
    source, target = ends
    between = np.flatnonzero((source >= 0) & (target >= 0) & (source != target))
    pairs, pair_of = np.unique(source[between] * count + target[between], return_inverse=True)
    incoming, outgoing = np.zeros((2, len(selected), count))
    for row, flags in enumerate(selected):
        linked = np.minimum(np.bincount(pair_of, np.nan_to_num(flags[between]), len(pairs)), 1)
        incoming[row] = np.bincount(pairs % count, linked, count)
        outgoing[row] = np.bincount(pairs // count, linked, count)
    if not directed:
        return {"total_degree": incoming}
    return {"in_degree": incoming, "out_degree": outgoing, "total_degree": incoming + outgoing}


def _with_missing_pairs(
    edges: pd.DataFrame, regions: Sequence[str], missing: Collection[str]
) -> pd.DataFrame:
    if not missing:
        return edges
    have = len(regions) - len(missing)
    source, target = positions(edges, regions)
    only_pairs = ((source >= 0) & (source != target)).all() and len(edges) == have * (have - 1)
    if not only_pairs:
        return edges
    pairs = pair_table(regions, lag=edges["lag"].iloc[0])
    return pairs.merge(edges.drop(columns="lag"), how="left", on=["source", "target"])


def _matrices(
    method: Method, edges: pd.DataFrame, ends: Ends, regions: Sequence[str], absent: np.ndarray
) -> Iterator[tuple[str, Table]]:
    inside = (ends[0] >= 0) & (ends[1] >= 0)
    parts = {"": inside}
    if method.time == "steps" and not method.all_pairs:
        lags = edges["lag"].to_numpy(float)
        parts = {f"Lag{lag:g}": inside & (lags == lag) for lag in np.unique(lags[~np.isnan(lags)])}
    for column in (name for name in method.measures if name in edges):
        values = edges[column].to_numpy(float)
        for lag, part in parts.items():
            matrix = np.full((len(absent),) * 2, np.nan if method.all_pairs else 0.0)
            source, target = ends[0][part], ends[1][part]
            matrix[source, target] = values[part]
            matrix[absent] = matrix[:, absent] = np.nan
            rows = matrix_table(matrix, regions)
            metadata = {
                "RelationshipMeasure": f"{method.name} {column}",
                "MeasureDescription": method.columns.get(column, column),
                "Weighted": True,
                "ValidDiagonal": bool((source == target).any()),
                "Software": "bidsconn",
            }
            description = f"The {column} column of the edge table as a matrix; rows are sources."
            yield names.relmat(column + lag), Table(rows, description, metadata=metadata)


def _nodes(
    method: Method, edges: pd.DataFrame, ends: Ends, regions: Sequence[str], absent: np.ndarray
) -> Table:
    selected = edges["selected"].to_numpy(float)[None]
    counted = degrees(ends, selected, len(regions), method.directed)
    columns = {name: np.where(absent, np.nan, values[0]) for name, values in counted.items()}
    described = {"region": "Region"} | {name: DEGREES[name] for name in columns}
    rows = zip(regions, *(own.tolist() for own in columns.values()), strict=True)
    return Table(frame_of(list(rows), described), "Node degrees.", described)
