"""The ``[spdcm]`` section."""

from dataclasses import dataclass

from bidsconn.methods.bayesian.settings import BayesianSettings
from bidsconn.settings.options import Section, option


@dataclass(frozen=True)
class SpdcmSettings(BayesianSettings, Section):
    """Options of ``spdcm``."""

    method = "spdcm"

    regions: tuple[str, ...] = option((), "The model's regions, at most 32. Without it, all.")
    connections: tuple[str, ...] = option(
        (), "Connections, such as 'PCC -> mPFC'. Without it, every region reaches every other."
    )
    band: tuple[float, ...] = option(
        (),
        "The lowest and highest frequency to fit, in Hz. Without it, 1/128 to 1/8, or the part of "
        "that which filtered series hold.",
        above=0,
    )
