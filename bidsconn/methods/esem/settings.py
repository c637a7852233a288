"""The ``[esem]`` section."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bidsconn.settings.options import Rule, Section, group_option


@dataclass(frozen=True)
class EsemSettings(Section):
    """Options of ``esem``. Only the group level reads them."""

    paths: tuple[str, ...] = group_option(
        (), "The base model: paths such as 'A -> B', or 'A <-> B' for both."
    )
    matrix: Path | None = group_option(
        None,
        "The base model as a 0/1 matrix file whose rows are sources. It replaces paths.",
    )
    ranking: Literal["bic", "psi"] = group_option(
        "bic",
        "The ranking that names the winner: BIC, or the paper's, by the Psi t-score.",
    )
    df: Literal["true", "paper"] = group_option(
        "true",
        "Degrees of freedom of RMSEA, PCLOSE, AGFI and PGFI; the paper adds one a region.",
    )
    shortlist: int = group_option(
        0,
        "So many models that are best by Psi are sorted again by the paper's later criteria alone.",
        at_least=0,
        at_most=1000,
    )
    effective_n: bool = group_option(
        True,
        "Count the independent volumes that autocorrelation and the differences between subjects "
        "leave, and not all volumes.",
    )
    max_iterations: int = group_option(
        240,
        "Exclude a model that has not converged by then.",
        at_least=1,
        at_most=100_000,
    )
    min_pgfi: float | None = group_option(
        None,
        "Exclude a model whose PGFI is at most this; -1 for no limit. Without it, 0.10 with the "
        "paper's df and no limit otherwise.",
        below=1,
    )
    min_t: float = group_option(
        1.64, "Exclude a model with a path whose absolute t is at most this."
    )
    max_r2: float | None = group_option(
        None,
        "Exclude a model with an R squared larger in magnitude. Without it 1, which under BIC "
        "spares a model whose loops have a gain under 1.",
        above=0,
    )
    min_pclose: float | None = group_option(
        None,
        "Exclude a model whose PCLOSE is at most this; -1 for no limit. A subject above it fits. "
        "Without it 0.05, which excludes no model under BIC.",
        below=1,
    )
    diagonal_tolerance: float | None = group_option(
        None,
        "Exclude a model with a reproduced variance further than this from 1. Without it, 0.05 "
        "when ranking by Psi and no limit under BIC.",
        above=0,
    )
    max_models: int = group_option(
        2**22,
        "With more submodels, the search is stochastic and not exhaustive.",
        at_least=1,
    )
    budget: int = group_option(
        200_000,
        "Submodels that a stochastic search fits.",
        at_least=800,
        at_most=4_000_000,
    )
    top: int = group_option(
        5,
        "Models that are ranked again with subjects left out.",
        at_least=1,
        at_most=50,
    )
    leave_out: int = group_option(5, "Leave out 1 up to this many subjects.", at_least=0)
    max_subsets: int = group_option(
        200_000,
        "Use every way to leave k subjects out when there are at most this many.",
        at_least=0,
    )
    sampled_subsets: int = group_option(
        10_000, "Subsets that are drawn when there are more.", at_least=1
    )
    splits: int = group_option(
        10, "Random splits into halves, each half searched in full.", at_least=0
    )

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        yield not self.leave_out, "esem.*_subsets", "esem.leave_out is 0"
