"""The ``[granger]`` section."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import Rule, Section, option


@dataclass(frozen=True)
class GrangerSettings(Section):
    """Options of ``granger``."""

    order: Literal["aicc", "bic", "aicc-zhang"] | int = option(
        "aicc",
        "The model order, or the criterion that chooses it. aicc is the multivariate form; "
        "aicc-zhang is that of Zhang et al. (2016), which ordinary data can leave undefined.",
        at_least=1,
    )
    max_order: int = option(
        8, "The highest order to try; lowered to what the data carry.", at_least=1, at_most=50
    )
    conditional: bool = option(
        True, "Condition on other regions. If false, each pair gets its own model."
    )
    given: Literal["auto", "all", "neighbours"] = option(
        "auto",
        "What a conditional test holds fixed: all regions; or the target's best predictors, the "
        "source's nearest neighbours and the leading components. auto takes all where up to 24 "
        "regions have series that carry that model, and for frequencies or permutations.",
    )
    count_confounds: bool = option(
        True, "Take the degrees of freedom that denoising spent off those of the tests."
    )
    alpha: float = option(0.05, "False discovery rate of a subject's edges.", above=0, below=1)
    frequencies: int = option(
        0,
        "Also give Geweke's causality at this many frequencies; 0 gives none.",
        at_least=0,
        at_most=1024,
    )
    permutations: int | None = option(
        None,
        "Shuffles for the test of the signed path coefficients. Without it, 999 up to 64 regions, "
        "and none for more or given the neighbours.",
        at_least=0,
        at_most=20_000,
    )
    order_per_pair: bool = option(
        False,
        "With conditional=false, let each pair choose its own order, as Zhang et al. (2016) did. "
        "The F tests then find a little too much.",
    )

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        yield not self.conditional, "granger.given", "pairwise models hold nothing fixed"
