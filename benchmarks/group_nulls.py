"""False-positive rates and power of the group designs. ``python -m benchmarks.group_nulls [N]``.

Each of N studies has the 132 edges of 12 regions, and goes through the group level's own tests.
The effects that a row does not test are present.
"""

from benchmarks import timing  # isort: skip  # noqa: F401

import sys
from collections.abc import Callable
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd

from bidsconn import stats
from bidsconn.settings.group import GroupSettings
from bidsconn.stats.network import Graph
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.modelling import Question

Noise = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

#: Each has mean 0 and standard deviation 1. Three in four of the last are one value.
NOISES: dict[str, Noise] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape) - 1,
    "zero-heavy": lambda rng, shape: (
        2 * (rng.random(shape) < 0.25) * rng.gamma(4, 0.25, shape) - 0.5
    ),
}
RATIOS = (0.5, 1, 2)


@dataclass(frozen=True)
class Layout:
    """Who is scanned. ``shared`` is the share of variance that a person or family has in common."""

    design: Design
    small: np.ndarray
    shared: float = 0.0


def _layout(
    table: dict, factors: tuple[str, ...], index: list[str] | None = None, **more
) -> Design:
    frame = pd.DataFrame(table, index)
    frame = frame.astype({name: "category" for name in frame if name != "x"})
    return Design(frame, factors, pd.Series(np.nan, frame.index), **more)


def groups(rng: np.random.Generator, sizes: tuple[int, ...] = (122, 33)) -> Layout:
    """Groups of which the last is small, and a covariate that goes with them."""
    group = np.repeat(range(len(sizes)), sizes)
    table = {"group": group, "x": group + rng.normal(size=len(group))}
    return Layout(_layout(table, ("group",)), group == group[-1])


def visits(rng: np.random.Generator, count: int = 2) -> Layout:
    """Arms of 60 and 25, of whom a fifth miss each later visit; the covariate grows with time."""
    person, session = np.divmod(np.arange(85 * count), count)
    kept = (session == 0) | (rng.random(len(person)) > 0.2)
    person, session = person[kept], session[kept]
    table = {
        "group": person >= 60,
        "x": 0.5 * session + rng.normal(size=len(person)),
        "session": session,
    }
    index = [f"{a}_ses-{b}" for a, b in zip(person, session, strict=True)]
    return Layout(_layout(table, ("group", "session"), index, within="session"), person >= 60, 0.5)


def families(rng: np.random.Generator) -> Layout:
    """Groups of 80 and 30 families with one to three members."""
    family = np.repeat(range(110), rng.choice([1, 2, 3], 110, p=[0.3, 0.6, 0.1]))
    table = {
        "group": family >= 80,
        "x": rng.normal(size=110)[family] + rng.normal(size=len(family)),
    }
    return Layout(_layout(table, ("group",), families=pd.Series(family)), family >= 80, 0.5)


def sites(rng: np.random.Generator) -> Layout:
    """Four sites, in which a tenth to a half are of the small group."""
    site = np.repeat(range(4), [60, 40, 30, 25])
    group = rng.random(155) < np.array([0.1, 0.2, 0.3, 0.5])[site]
    table = {"group": group, "site": site, "x": rng.normal(size=155)}
    return Layout(_layout(table, ("group",), site="site"), group)


#: By name, the layout and the term that is tested.
CASES: dict[str, tuple[Callable[[np.random.Generator], Layout], str]] = {
    "122 and 33": (groups, "group"),
    "35 and 14": (lambda rng: groups(rng, (35, 14)), "group"),
    "65, 57 and 33": (lambda rng: groups(rng, (65, 57, 33)), "group"),
    "covariate": (groups, "x"),
    "two visits: session": (visits, "session"),
    "two visits: arm": (visits, "group"),
    "two visits: arm:session": (visits, "group:session"),
    "three visits: arm:session": (lambda rng: visits(rng, 3), "group:session"),
    "families": (families, "group"),
    "sites": (sites, "group"),
}


def null_values(
    rng: np.random.Generator, layout: Layout, term: str, noise: Noise, ratio: float, edges: int
) -> np.ndarray:
    """(scans, edges) with the other terms' effects; the small group has ``ratio`` times the SD."""
    design = layout.design
    unit = pd.factorize(design.units)[0]
    values = np.sqrt(1 - layout.shared) * noise(rng, (len(unit), edges))
    values += np.sqrt(layout.shared) * noise(rng, (unit.max() + 1, edges))[unit]
    others = design.given(term)
    effects = others @ rng.normal(size=(others.shape[1], edges))
    return values * np.where(layout.small, ratio, 1)[:, None] + effects


def graph_of(regions: int) -> Graph:
    """Every ordered pair."""
    return Graph.of(*np.nonzero(~np.eye(regions, dtype=bool)))


def rates(
    case: str, noise: str, ratio: float, studies: int, seed: int, regions: int = 12
) -> np.ndarray:
    """How often an edge, any edge after correction, the omnibus test and any component pass."""
    (make, term), graph = CASES[case], graph_of(regions)
    rng, found = np.random.default_rng(seed), []
    for study in range(studies):
        if study % 10 == 0:
            layout = make(rng)
            question = Question.of(layout.design, term)
        values = null_values(rng, layout, term, NOISES[noise], ratio, len(graph.source))
        with mock.patch("bidsconn.stats.linear._ENOUGH", 0):  # small p-values need no refining
            edges, network = question.model(values, GroupSettings()).permute(99, study, graph)
        least = [edges.p_fwe.min(), network.p, network.p_fwe.min(initial=1)]
        found.append([np.mean(edges.p <= 0.05), *(np.array(least) <= 0.05)])
    return np.mean(found, axis=0)


def discoveries(noise: str, ratio: float, studies: int, seed: int, shift: float = 0) -> np.ndarray:
    """With 35 and 14: how often any edge passes the FDR, any edge the FWE, and any component.

    ``shift`` is added to the small group's 11 edges from one region.
    """
    rng, graph, found = np.random.default_rng(seed), graph_of(12), []
    for study in range(studies):
        if study % 10 == 0:
            layout = groups(rng, (35, 14))
            question = Question.of(layout.design, "group")
        values = null_values(rng, layout, "group", NOISES[noise], ratio, len(graph.source))
        values += shift * np.outer(layout.small, graph.source == 0)
        with mock.patch.multiple("bidsconn.stats.linear", _ENOUGH=5, _MOST_DRAWS=(6000, 6000)):
            edges, network = question.model(values, GroupSettings()).permute(99, study, graph)
        found.append([stats.fdr(edges.p).min(), edges.p_fwe.min(), network.p_fwe.min(initial=1)])
    return np.mean(np.array(found) <= 0.05, axis=0)


def pooled(studies: int) -> None:
    """What the pooled F mends and what it costs, when the small group has twice the spread."""
    for noise, shift in (("zero-heavy", 0), ("skewed", 0), ("normal", 1.2)):
        both = discoveries(noise, 2, studies, 3000, shift)
        with mock.patch("bidsconn.stats.linear.Model._pooled", lambda model, _: model._fits):
            alone = discoveries(noise, 2, studies, 3000, shift)
        cells = " | ".join(
            f"{100 * a:.0f} ({100 * b:.0f})" for a, b in zip(both, alone, strict=True)
        )
        print(f"| {noise}, a difference of {shift} | {cells} |", flush=True)


def power(rng: np.random.Generator, studies: int) -> None:
    """Each design beside the test that a user would otherwise have."""
    layout = visits(rng)
    session, question = layout.design.blocks["session"], Question.of(layout.design, "session")
    values = null_values(rng, layout, "session", NOISES["normal"], 1, 1000) + 0.35 * session
    paired = question.model(values, GroupSettings()).permute(499, 0)[0].p
    unpaired = stats.glm(values, session, question.z, permutations=499).p
    found = np.mean(np.array([paired, unpaired]) <= 0.05, axis=1)
    print(f"A change of 0.35 SD: paired {found[0]:.0%}, unpaired {found[1]:.0%}")

    layout, graph, found = groups(rng, (40, 40)), graph_of(100), []
    question = Question.of(layout.design, "group")
    planted = (graph.source < 10) & (graph.target < 10)
    for study in range(studies):
        values = rng.normal(size=(80, len(planted))) + 0.45 * np.outer(layout.small, planted)
        model = question.model(values, GroupSettings())
        with mock.patch("bidsconn.stats.linear._ENOUGH", 0):
            edges, network = model.permute(99, study, graph)
        least = [
            stats.fdr(model.estimate().p).min(),
            edges.p_fwe.min(),
            network.p,
            network.p_fwe.min(),
        ]
        found.append(np.array(least) <= 0.05)
    names = ("any edge by FDR", "any edge by FWE", "omnibus", "component")
    shares = ", ".join(
        f"{n} {share:.0%}" for n, share in zip(names, np.mean(found, 0), strict=True)
    )
    print(f"0.45 SD on the 90 edges of 10 regions in 100, 40 and 40 subjects: {shares}")


def show(label: str, case: str, studies: int, regions: int = 12) -> None:
    """Print a row: the edges' range over the nine conditions, and the others' mean and maximum."""
    conditions = enumerate(((noise, ratio) for noise in NOISES for ratio in RATIOS), 2000)
    found = 100 * np.array([rates(case, *own, studies, seed, regions) for seed, own in conditions])
    whole = " | ".join(f"{own.mean():.1f} ({own.max():.0f})" for own in found.T[1:])
    print(f"| {label} | {found[:, 0].min():.1f}-{found[:, 0].max():.1f} | {whole} |", flush=True)


def main() -> None:
    """Print the table, and then the power."""
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("| design | edge | any edge (p_fwe) | omnibus | component |")
    print("| --- | --- | --- | --- | --- |")
    for case in CASES:
        show(case, case, studies)
    show("122 and 33, 50 regions", "122 and 33", studies // 2, regions=50)
    with mock.patch("bidsconn.stats.linear.scan_spreads", return_value=None):
        for case in ("122 and 33", "35 and 14"):
            show(f"{case}, spreads not learnt", case, studies // 2)
    pooled(2 * studies)
    power(np.random.default_rng(1000), studies)


if __name__ == "__main__":
    main()
