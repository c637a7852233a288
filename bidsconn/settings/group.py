"""The ``[group]`` section."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from bidsconn.settings.options import group_option

TestName = Literal["kruskal", "qanova", "med2way", "glm", "mixed"]
Repeated = Literal["session", "task", "run", "acq"]
Pooled = Literal["session", "task", "run", "acq", "dir", "rec"]

#: The key in file names of each entity that can be repeated or pooled.
ENTITIES = {name: "ses" if name == "session" else name for name in get_args(Pooled)}


@dataclass(frozen=True)
class GroupSettings:
    """Options of the group network and the group tests."""

    tests: tuple[TestName, ...] = group_option(
        ("kruskal", "qanova", "med2way", "glm"),
        "Tests to run, where the design allows them. mixed is a mixed model of repeated scans "
        "or clusters, and takes about 0.05 s for each edge and term.",
    )
    alpha: float = group_option(
        0.05,
        "False discovery rate at which the report names an effect.",
        above=0,
        below=1,
    )
    verdict: bool = group_option(
        True, "Grade the direction of each link, which reads every subject's series."
    )
    upstream_global_signal: Literal["removed", "kept"] | None = group_option(
        None,
        "What an earlier pipeline did with the global or grey-matter signal, where no sidecar "
        "says. Its removal can imitate a collider, and makes negative links. Without it, a "
        "collider counts only if the correlations speak against a removal.",
    )
    permutations: int = group_option(
        5000, "Permutations of the GLM.", at_least=19, at_most=1_000_000
    )
    resamples: int = group_option(
        600,
        "Bootstrap resamples of the quantile ANOVA.",
        at_least=20,
        at_most=20_000,
    )
    quantile: float = group_option(
        0.5, "Quantile that the quantile ANOVA compares.", above=0, below=1
    )
    bins: Mapping[str, tuple[float, ...]] = group_option(
        {},
        "Cut points that turn a numeric column into a factor, such as Age = [6, 18]. A value on "
        "a cut point goes into the bin above it.",
    )
    consensus: float = group_option(
        0.5,
        "An edge is in the group network when more than this share of subjects select it.",
        at_least=0,
        below=1,
    )
    min_share: float = group_option(
        0.1,
        "A path of a sparse method is tested when at least this share of subjects have it.",
        at_least=0,
        at_most=1,
    )
    max_motion: float | None = group_option(
        None,
        "Exclude subjects whose mean framewise displacement (mm) is larger.",
        above=0,
    )
    complete_only: bool = group_option(
        False,
        "Exclude subjects who lack a region, instead of using their other edges.",
    )
    med2way: Literal["additive", "wrs2"] = group_option(
        "additive",
        "Interaction test of the median ANOVA: against the weighted additive fit, or as in R's "
        "WRS2, which takes a main effect for an interaction.",
    )
    variances: Literal["unequal", "equal"] = group_option(
        "unequal",
        "Whether the GLM lets the groups' variances differ. equal gives the classical F.",
    )
    site: str | None = group_option(
        None,
        "The column of sites, which becomes a term, and within which the GLM permutes. Without "
        "it, a term that is called site, scanner or centre.",
    )
    component_p: float | None = group_option(
        None,
        "The p under which an edge joins a component of the network-based statistic. Without it, "
        "the p that chance passes once for every four regions, or 0.05 if that is less.",
        above=0,
        below=1,
    )
    networks: Path | None = group_option(
        None,
        "A table with the columns name and network, for the means within and between networks. "
        "Without it, the networks in the atlas's table or in the regions' names.",
    )
