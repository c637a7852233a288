"""Top-level options that choose the regions and make their series."""

from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import option


@dataclass(frozen=True)
class SeriesSettings:
    """Each is a flag and a top-level key of the settings file."""

    regions: str | None = option(
        None,
        "A built-in set, a TemplateFlow atlas, a region table or an atlas image. Without it, "
        "images use lee2019 and tables of series use their columns.",
        stage="series",
        metavar="NAME|TABLE|IMAGE",
    )
    select: tuple[str, ...] = option(
        (),
        "Keep these regions, by name or by pattern such as '*Default*'.",
        stage="series",
        metavar="REGION",
    )
    min_coverage: float = option(
        0.5,
        "A region with a smaller share of usable voxels is n/a for that subject.",
        stage="series",
        metavar="X",
        at_least=0,
        at_most=1,
    )
    denoise: Literal["none", "simple", "scrubbing", "compcor"] | None = option(
        None,
        "Confound strategy, as nilearn defines it. Without it, images get simple and tables of "
        "series get none.",
        stage="series",
    )
    global_signal: bool = option(False, "Regress out the global signal as well.", stage="series")
    dummy_scans: int | None = option(
        None,
        "Censor this many volumes at the start of each run. Without it, those that the confounds "
        "mark as non-steady-state.",
        stage="series",
        metavar="N",
        at_least=0,
    )
    fd_threshold: float | None = option(
        None,
        "Censor volumes whose framewise displacement is larger.",
        stage="series",
        metavar="MM",
        above=0,
    )
    high_pass: float | None = option(
        None, "High-pass cutoff; 0 turns the filter off.", stage="series", metavar="HZ", at_least=0
    )
    low_pass: float | None = option(
        None,
        "Low-pass cutoff. Off by default, because it makes lagged models find false paths.",
        stage="series",
        metavar="HZ",
        above=0,
    )
    min_volumes: int = option(
        30, "Exclude a unit with fewer usable volumes.", stage="series", metavar="N", at_least=3
    )
