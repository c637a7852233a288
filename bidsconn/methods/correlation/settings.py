"""The ``[correlation]`` section."""

from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import Section, option


@dataclass(frozen=True)
class CorrelationSettings(Section):
    """Options of ``correlation``."""

    select_by: Literal["pearson", "partial"] = option(
        "pearson", "The correlation whose test selects the edges."
    )
    alpha: float = option(
        0.05, "False discovery rate at which a subject's edges are selected.", above=0, below=1
    )
    shrink: Literal["auto", "always", "never"] = option(
        "auto",
        "Whether partial correlations come from a shrunk covariance. auto shrinks above 20 "
        "regions, and where there are under two independent volumes a region.",
    )
