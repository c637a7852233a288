"""Random labels on real cohorts: ``python -m benchmarks.group_real [LABELLINGS]``.

The edges are the correlations of 22 regions, from ``../shared/data``.
"""

from benchmarks import timing  # isort: skip

import sys
from collections.abc import Callable
from unittest import mock

import numpy as np
import pandas as pd

from bidsconn.settings.group import GroupSettings
from bidsconn.stats.network import Graph
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.modelling import Question

DATA = timing.SHARED / "data"
PAIRS = np.triu_indices(22, 1)


def trial(rng: np.random.Generator, scans: pd.DataFrame) -> Design:
    """Arms of 39 and 16 at random, and each person's sessions in a random order."""
    person = pd.factorize(scans["subjects"])[0]
    arm, swapped = rng.permutation(55) < 16, rng.integers(2, size=55)
    table = pd.DataFrame({"arm": arm[person], "session": (scans["session"] + swapped[person]) % 2})
    table = table.astype("category").set_axis([f"{p}_{i}" for i, p in enumerate(person)])
    return Design(table, ("arm", "session"), pd.Series(dtype=float), within="session")


def twins(rng: np.random.Generator, scans: pd.DataFrame, *, clustered: bool = True) -> Design:
    """A random age for each family, and a sex that two in three pairs of twins share."""
    family = pd.factorize(scans["family_id"])[0]
    sex = np.where(rng.random(len(family)) < 0.8, 0, 1) ^ rng.integers(2, size=151)[family]
    table = pd.DataFrame({"sex": pd.Categorical(sex), "age": rng.integers(9, 15, 151)[family]})
    families = pd.Series(family) if clustered else None
    return Design(table, ("sex",), pd.Series(dtype=float), families=families)


def show(name: str, make: Callable[..., Design], labellings: int, **options: bool) -> None:
    """Print how often an edge, any edge after correction, the omnibus test and a component pass."""
    stored = np.load(DATA / name / "series.npz")
    values = np.array([np.corrcoef(own[:, :22].T)[PAIRS] for own in stored["ts"].astype(float)])
    scans = pd.DataFrame({key: stored[key] for key in ("subjects", "session") if key in stored})
    if "session" not in scans:
        scans = pd.read_csv(DATA / name / "participants.tsv", sep="\t")
    rng, found = np.random.default_rng(2000), {}
    for seed in range(labellings):
        design = make(rng, scans, **options)
        for term in design.terms:
            model = Question.of(design, term).model(values, GroupSettings())
            with mock.patch("bidsconn.stats.linear._ENOUGH", 0):
                edges, network = model.permute(99, seed, Graph.of(*PAIRS))
            least = np.array([edges.p_fwe.min(), network.p, network.p_fwe.min(initial=1)])
            found.setdefault(term, []).append([np.mean(edges.p <= 0.05), *(least <= 0.05)])
    for term, own in found.items():
        rates = " | ".join(f"{100 * rate:.1f}" for rate in np.mean(own, axis=0))
        print(f"| {name}{', without clusters' * bool(options)}: {term} | {rates} |", flush=True)


def main() -> None:
    """Print the table."""
    labellings = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("| random labels | edge | any edge (p_fwe) | omnibus | component |")
    print("| --- | --- | --- | --- | --- |")
    show("stages_psychosis", trial, labellings)
    show("qtab_film", twins, labellings)
    show("qtab_film", twins, labellings, clustered=False)


if __name__ == "__main__":
    main()
