"""The settings of ``bidsconn-tools dcm-plan``: a model, its design, and what to vary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from bidsconn.methods.dcm.settings import DcmSettings
from bidsconn.settings.inputs import TR_RANGE
from bidsconn.settings.options import declared, option

_EXAMPLES = Path(__file__).parent / "examples"
_TR = {"at_least": TR_RANGE[0], "at_most": TR_RANGE[1]}
_VOLUMES = {"at_least": 10, "at_most": 100_000}


@dataclass(frozen=True)
class DesignSettings:
    """The experiment as it is planned, and the truth that is simulated."""

    tr: float | None = option(None, "Repetition time in seconds.", **_TR)
    volumes: int | None = option(None, "Volumes in the session.", **_VOLUMES)
    snr: float = option(1.0, "Each region's standard deviation over that of its noise.", above=0)
    autocorrelation: float = option(
        0.0, "Lag-1 autocorrelation of the noise at this TR.", at_least=0, at_most=0.9
    )
    events: Path | None = option(None, "A BIDS events table, in place of onsets and durations.")
    units: Literal["seconds", "volumes"] = option("seconds", "Of onsets and durations.")
    onsets: Mapping[str, tuple[float, ...]] = option({}, "Onsets, by input.")
    durations: Mapping[str, tuple[float, ...]] = option(
        {}, "By input, one duration or one an onset. 0 makes a stick."
    )
    amplitudes: Mapping[str, tuple[float, ...]] = option(
        {}, "By input, one amplitude or one an onset. Without it, 1."
    )
    values: Mapping[str, float] = option(
        {}, "True values, by parameter. One that is left out gets a typical value."
    )


@dataclass(frozen=True)
class SweepSettings:
    """What is varied."""

    tr: tuple[float, ...] = option(
        (), "Repetition times to try. The session keeps its length in seconds.", **_TR
    )
    volumes: tuple[int, ...] = option(
        (), "Numbers of volumes to try. The events repeat in a longer session.", **_VOLUMES
    )
    epoch: tuple[float, ...] = option(
        (), "Durations to give every event, in seconds. The onsets stay.", at_least=0
    )
    snr: tuple[float, ...] = option((), "Signal-to-noise ratios to try.", above=0)
    combine: bool = option(False, "Try every combination, instead of one factor at a time.")
    reduced: Mapping[str, tuple[str, ...]] = option(
        {}, "Reduced models by name: the regions, inputs and parameters that each lacks."
    )
    draws: int = option(5, "Noise draws for each scenario.", at_least=1, at_most=10_000)
    share: float = option(
        1.0,
        "A design suffices when every parameter is identifiable in this share of the draws.",
        above=0,
        at_most=1,
    )
    noise: Literal["constant", "rescaled"] = option(
        "constant",
        "constant: the SNR holds for the stated design, and others get the same noise. rescaled: "
        "it holds for each design, so that a weaker signal gets weaker noise.",
    )


@dataclass(frozen=True)
class PlanSettings:
    """A plan file."""

    seed: int = option(0, "Seed of the noise.", at_least=0)
    dcm: DcmSettings = field(default_factory=DcmSettings)
    design: DesignSettings = field(default_factory=DesignSettings)
    sweep: SweepSettings = field(default_factory=SweepSettings)


PLAN_OPTIONS = declared(PlanSettings)


def examples() -> dict[str, Path]:
    """The plan files that ship with bidsconn, by name."""
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}
