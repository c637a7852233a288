"""The ``[group]`` section."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import option

TestName = Literal["kruskal", "qanova", "med2way", "glm"]


@dataclass(frozen=True)
class GroupSettings:
    """Options of the group network and the group tests."""

    tests: tuple[TestName, ...] = option(
        ("kruskal", "qanova", "med2way", "glm"),
        "Tests to run, where the design allows them.",
        stage="group",
    )
    alpha: float = option(
        0.05,
        "False discovery rate at which the report names an effect.",
        stage="group",
        above=0,
        below=1,
    )
    verdict: bool = option(
        True, "Grade the direction of each link, which reads every subject's series.", stage="group"
    )
    permutations: int = option(
        5000, "Permutations of the GLM.", stage="group", at_least=19, at_most=1_000_000
    )
    resamples: int = option(
        600,
        "Bootstrap resamples of the quantile ANOVA.",
        stage="group",
        at_least=20,
        at_most=20_000,
    )
    quantile: float = option(
        0.5, "Quantile that the quantile ANOVA compares.", stage="group", above=0, below=1
    )
    bins: Mapping[str, tuple[float, ...]] = option(
        {},
        "Cut points that turn a numeric column into a factor, such as Age = [6, 18]. A value on "
        "a cut point goes into the bin above it.",
        stage="group",
    )
    consensus: float = option(
        0.5,
        "An edge is in the group network when more than this share of subjects select it.",
        stage="group",
        at_least=0,
        below=1,
    )
    min_share: float = option(
        0.1,
        "A path of a sparse method is tested when at least this share of subjects have it.",
        stage="group",
        at_least=0,
        at_most=1,
    )
    max_motion: float | None = option(
        None,
        "Exclude subjects whose mean framewise displacement (mm) is larger.",
        stage="group",
        above=0,
    )
    complete_only: bool = option(
        False,
        "Exclude subjects who lack a region, instead of using their other edges.",
        stage="group",
    )
    med2way: Literal["additive", "wrs2"] = option(
        "additive",
        "Interaction test of the median ANOVA: against the weighted additive fit, or as in R's "
        "WRS2, which takes a main effect for an interaction.",
        stage="group",
    )
