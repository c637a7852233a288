"""The ``[cdd]`` section."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import Rule, Section, option


@dataclass(frozen=True)
class CddSettings(Section):
    """Options of ``cdd``."""

    transform: Literal["ranks", "interpolated"] = option(
        "ranks",
        "Pseudo-observations: ranks over N + 1, or the authors' interpolated distribution "
        "function, which depends on the data's offset and units.",
    )
    interval: Literal["auto", "influence", "jackknife", "bootstrap", "subsample_mean"] = option(
        "auto",
        "Direction interval: from the volumes' influence, which allows for autocorrelation; a "
        "block jackknife, which gives much the same from refits; the basic bootstrap of the "
        "paper's text, for independent volumes; or the interval of the mean over subsamples in the "
        "authors' code, which is far too narrow. auto is influence, or the jackknife when "
        "replicates is set or a series has many ties.",
    )
    replicates: int | None = option(
        None,
        "Subsamples behind any interval but influence. Without it, 200.",
        at_least=10,
        at_most=100_000,
    )
    null: Literal["auto", "empirical", "theoretical"] = option(
        "auto",
        "Null of the local FDR: fitted to the subject's edges, or that of independent regions. "
        "auto fits it when there are at least 11 regions, unless no threshold is given and most "
        "pairs are dependent.",
    )
    threshold: float | None = option(
        None,
        "Select the edges whose local FDR is lower, as the paper does at 0.2. Without it, 0.2 if "
        "null is not auto; otherwise a test selects them.",
        above=0,
        below=1,
    )
    shared_lfdr: bool = option(
        False, "Give both directions the local FDR of the stronger, as the authors' script does."
    )
    alpha: float = option(
        0.05,
        "False discovery rate of that test, and so the share of subjects who get an edge from "
        "pure noise.",
        above=0,
        below=1,
    )

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        lfdr = self.threshold or self.null != "auto"
        yield lfdr, "cdd.alpha", "the local FDR selects the edges"
        yield self.interval == "influence", "cdd.replicates", "the influence interval needs none"
