"""Every method against known networks: ``python -m benchmarks.scoreboard [FOLDER]``.

It runs the registry's methods with default settings, and prints Markdown tables.
"""

from benchmarks.timing import SHARED  # isort: skip

import argparse
import contextlib
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import published
from bidsconn.errors import Excluded
from bidsconn.methods.base import Antisymmetric, Cohort, Context, Method, positions
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.models.bayesian.spectral import MOST_REGIONS
from bidsconn.settings import Settings
from bidsconn.stats import fdr
from bidsconn.stats.ranks import signed_rank
from bidsconn.timeseries import TimeSeries

SETTINGS = Settings()
MEASURES = [
    "Adjacency precision",
    "Adjacency recall",
    "Direction",
    "Arrow precision",
    "Arrow recall",
]
_HALVED_SCANS = 40


class Answer(NamedTuple):
    """``[source, target]`` matrices. ``lean`` is positive where the method favours that way."""

    adjacent: np.ndarray
    arrows: np.ndarray
    lean: np.ndarray


class _Unwritten(NamedTuple):
    """A result, as the group level would read it back."""

    tables: dict
    results: dict

    def table(self, tail: str) -> pd.DataFrame:
        return self.tables[tail].rows


def read_answer(method: Method, edges: pd.DataFrame | None, regions: Sequence[str]) -> Answer:
    """What an edge table says, over all its lags. Without a table, nothing was found."""

    def matrix(column: str) -> np.ndarray:
        total = np.zeros((len(regions),) * 2)
        if edges is not None and column in edges:
            values = np.nan_to_num(edges[column].to_numpy(float))
            signed = column in method.columns_of(Antisymmetric)
            np.add.at(total, positions(edges, regions), values if signed else np.abs(values))
        np.fill_diagonal(total, 0)
        return total

    arrows, weight = matrix("selected") > 0, matrix("weight")
    adjacent = arrows | arrows.T | (matrix("adjacent") > 0)
    if edges is not None and "favoured" in edges:  # both ways are selected, and an interval decides
        arrows = adjacent & (matrix("favoured") > 0)
    lean = (
        matrix(method.columns_of(Antisymmetric)[0])
        if method.columns_of(Antisymmetric)
        else weight - weight.T
    )
    return Answer(adjacent, arrows & method.directed, lean * method.directed)


def consensus(method: Method, answers: Sequence[Answer]) -> Answer:
    """The majority network. Where a method has a ``delta``, its test over subjects gives arrows."""
    adjacent, arrows, lean = (np.array(each, float) for each in zip(*answers, strict=True))
    linked, majority = (m.mean(axis=0) > SETTINGS.group.consensus for m in (adjacent, arrows))
    if "delta" in method.columns_of(Antisymmetric):
        p_fdr = fdr(signed_rank(lean.reshape(len(lean), -1)).p).reshape(linked.shape)
        majority = linked & (p_fdr < SETTINGS.group.alpha) & (lean.mean(axis=0) > 0)
    return Answer(linked, majority, lean.mean(axis=0))


def fit(
    method: Method, scans: Iterable[np.ndarray], tr: float | None = None
) -> tuple[list[Answer], Answer]:
    """Each subject's answer, and the group's."""
    series = {f"{i:04d}": TimeSeries.from_array(scan, tr=tr) for i, scan in enumerate(scans)}
    regions, context = series["0000"].regions, Context(SETTINGS)
    results, group = {}, None
    for seed, (name, one) in enumerate(series.items() if method.fit_unit else ()):
        with contextlib.suppress(Excluded):
            results[name] = method.fit_unit(one, Context(SETTINGS, seed))
    if method.fit_group:
        with contextlib.suppress(Excluded):
            pooled = method.fit_group(Cohort(regions, series), context)
            results, group = results or pooled.subjects, pooled.group.edges
    if method.name == "spdcm":  # its group network is a model of the subjects' posteriors
        outputs = {
            name: _Unwritten(result.tables, result.results) for name, result in results.items()
        }
        group = method.summarise(Cohort(regions, series, outputs), context).group.edges
    answers = [
        read_answer(method, results[s].edges if s in results else None, regions) for s in series
    ]
    if group is None:
        return answers, consensus(method, answers)
    return answers, read_answer(method, group, regions)


def score(answers: Sequence[Answer], truth: np.ndarray) -> np.ndarray:
    """The MEASURES in per cent. With no lean, a true one-way edge counts as a coin toss."""
    adjacent, arrows, lean = map(np.array, zip(*answers, strict=True))
    linked, one_way = truth | truth.mT, truth & ~truth.mT
    found, right = (adjacent & linked).sum(), (arrows & truth).sum()
    hits = [found, found, (np.sign(lean[one_way]) + 1).sum() / 2, right, right]
    totals = np.array([adjacent.sum(), linked.sum(), one_way.sum(), arrows.sum(), truth.sum()])
    return 100 * np.array(hits) / np.where(totals, totals, np.nan)


def chance(truth: np.ndarray) -> np.ndarray:
    """The MEASURES expected of a random network with as many edges as the true one."""
    scale = 100 * truth.shape[-1] / (truth.shape[-1] - 1)
    linked, arrows = scale * (truth | truth.mT).mean(), scale * truth.mean()
    return np.array([linked, linked, 50, arrows, arrows])


def judge(method: Method | None, simulation: published.Simulation) -> np.ndarray:
    """(2, MEASURES) scores, of single subjects and pooled; those of chance for no method.

    A group's truth is the edges that most of its subjects have.
    """
    size = min(simulation.pooled, len(simulation.series))
    parts = [slice(i, i + size) for i in range(0, len(simulation.series) - size + 1, size)]
    truth = simulation.truth[: parts[-1].stop]
    shared = np.array([truth[part].mean(axis=0) > 0.5 for part in parts])
    if method is None:
        return np.array([chance(truth), chance(shared)])
    single, pooled = zip(
        *(fit(method, simulation.series[part], simulation.tr) for part in parts), strict=True
    )
    return np.array([score([a for each in single for a in each], truth), score(pooled, shared)])


def reliability(method: Method, scans: Sequence[np.ndarray]) -> dict[str, float]:
    """Agreement between the two halves of a scan, and between two halves of the cohort."""
    some, tr = scans[:_HALVED_SCANS], published.RESTING_TR
    early, late = (fit(method, (np.array_split(s, 2)[i] for s in some), tr)[0] for i in (0, 1))
    odd, even = (fit(method, scans[i::2], tr)[1] for i in (0, 1))
    within = pd.DataFrame(map(_agreement, early, late)).mean().tolist()
    names = [
        f"{of}: {what}" for of in ("Scan", "Cohort") for what in ("links (kappa)", "direction (r)")
    ]
    arrows = (odd.arrows & even.arrows).sum()
    figures = dict(zip(names, [*within, *_agreement(odd, even)], strict=True))
    return figures | {
        "Arrows in a half": f"{(odd.arrows.sum() + even.arrows.sum()) / 2:g}",
        "In both": f"{arrows}",
    }


def _agreement(a: Answer, b: Answer) -> tuple[float, float]:
    """Cohen's kappa of the adjacencies, and the correlation of the leans; chance is 0 for both."""
    upper = np.triu_indices(len(a.lean), 1)
    x, y = a.adjacent[upper], b.adjacent[upper]
    differ = x.mean() * (1 - y.mean()) + y.mean() * (1 - x.mean())
    size = np.linalg.norm(a.lean) * np.linalg.norm(b.lean)
    return 1 - (x != y).mean() / (differ or np.nan), (a.lean * b.lean).sum() / (size or np.nan)


def _needs_no_model(method: Method, regions: int) -> bool:
    if method.name == "spdcm":
        return regions <= MOST_REGIONS
    return not (method.unsuitable and method.unsuitable(SETTINGS, regions))


def show(title: str, table: pd.DataFrame, digits: int = 1) -> None:
    """Print a table in Markdown."""

    def cell(value: object) -> str:
        return (
            ("n/a" if np.isnan(value) else f"{value:.{digits}f}")
            if isinstance(value, float)
            else str(value)
        )

    rows = [["", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print(
        f"\n### {title}\n",
        *(f"| {' | '.join(map(cell, row))} |" for row in rows),
        sep="\n",
        flush=True,
    )


def _board(
    title: str, simulations: Sequence[published.Simulation], methods: Sequence[Method]
) -> None:
    scores = {}
    for simulation in simulations:
        print(f"{title}: {simulation.name}", file=sys.stderr, flush=True)
        for method in [*methods, None]:
            if method is None or _needs_no_model(method, simulation.series.shape[2]):
                for level, row in zip(
                    ("single subjects", "pooled"), judge(method, simulation), strict=True
                ):
                    scores[level, method.name if method else "chance", simulation.name] = row
    table = pd.DataFrame(list(scores.values()), pd.MultiIndex.from_tuples(scores), MEASURES)
    for level, rows in table.groupby(level=0, sort=False):
        by_method = rows.groupby(level=1, sort=False)
        show(f"{title}, {level}", by_method.mean().assign(Networks=by_method.size()))
    direction = (
        table["Direction"]
        .unstack([0, 1], sort=False)
        .drop(columns=["chance", "correlation"], level=1, errors="ignore")
    )
    direction.columns = [f"{name}{', pooled' * (level == 'pooled')}" for level, name in direction]
    show(f"{title}, direction by network", direction, 0)


def main(argv: Sequence[str] | None = None) -> None:
    """Score whichever of the three kinds of data the folder holds, at any depth."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SHARED / "data")
    parser.add_argument("--methods", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--subjects", type=int, help="use only the first so many of each data set")
    options = parser.parse_args(argv)
    if options.subjects is not None and options.subjects < 2:
        parser.error("--subjects must be at least 2")
    methods = [m for m in map(get_method, options.methods) if _needs_no_model(m, 5)]
    first = slice(options.subjects)
    families = {"NetSim": published.netsim, "Feedbacks": published.feedbacks}
    boards = {
        title: [
            replace(s, series=s.series[first], truth=s.truth[first]) for s in read(options.folder)
        ]
        for title, read in families.items()
    }
    scans = published.resting(options.folder)[first]
    if not scans and not any(boards.values()):
        parser.error(
            f"{options.folder} holds no sim*.npz, sim*.mat, *.ground.truth.graph.txt or "
            "timeseries_aal.csv. Name a folder that does."
        )
    for title, simulations in boards.items():
        if simulations:
            _board(title, simulations, methods)
    if len(scans) > 1:
        rows = {method.name: reliability(method, scans) for method in methods}
        show("Split-half reliability at rest", pd.DataFrame.from_dict(rows, orient="index"), 2)


if __name__ == "__main__":
    main()
