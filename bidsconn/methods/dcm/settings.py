"""The ``[dcm]`` section."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import Section, option


@dataclass(frozen=True)
class DcmSettings(Section):
    """Options of ``dcm``."""

    regions: tuple[str, ...] = option((), "The model's regions; each has a self-connection.")
    connections: tuple[str, ...] = option((), "Connections (A), such as 'V1 -> V5'.")
    drives: tuple[str, ...] = option(
        (),
        "Driving inputs (C), such as 'Photic -> V1'. An input is a trial type of the events.",
        role="events",
    )
    modulations: tuple[str, ...] = option(
        (),
        "Modulations (B), such as 'Motion: V1 -> V5'. A region before the colon gates the "
        "connection (D), which makes the model nonlinear.",
        role="events",
    )
    fixed: Mapping[str, float] = option({}, "Parameters to hold at a value, by name.")
    hemodynamics: Literal["canonical", "balloon"] = option(
        "canonical", "The double-gamma response, or the slower balloon model."
    )
    slices: int = option(
        32, "Inputs change at multiples of TR divided by this.", at_least=1, at_most=1024
    )
    delay: float = option(
        0.0,
        "Seconds after the start of a volume at which it is sampled. It is used only for runs "
        "whose timing neither their files nor --start-time give.",
        at_least=-60,
        at_most=60,
    )
    centre: bool = option(False, "Subtract each input's mean, so that A is the average coupling.")
    high_pass: float | None = option(
        None,
        "Cosines up to this frequency (Hz) are projected out of data and prediction; 0 leaves "
        "only the baseline. Without it, the top-level high_pass if that is above 0, else 1/128.",
        at_least=0,
    )
    ar1: bool = option(True, "Whiten each region with the autocorrelation of its noise.")
    starts: int = option(8, "Start values to fit from.", at_least=1, at_most=1000)
    effort: int = option(
        150,
        "Evaluations of the model for one side of a profile, before it is left open as unresolved.",
        at_least=20,
    )
    confidence: float = option(0.95, "Level of the intervals.", at_least=0.5, below=1)
