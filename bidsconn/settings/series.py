"""Top-level options that choose the regions and make their series."""

from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import series_option


@dataclass(frozen=True)
class SeriesSettings:
    """Each is a flag and a top-level key of the settings file."""

    regions: str | None = series_option(
        None,
        "A built-in set, a TemplateFlow atlas, a region table or an atlas image. Without it, "
        "images use lee2019 and tables of series use their columns.",
        metavar="NAME|TABLE|IMAGE",
    )
    select: tuple[str, ...] = series_option(
        (),
        "Keep these regions, by name or by pattern such as '*Default*'.",
        metavar="REGION",
    )
    min_coverage: float = series_option(
        0.5,
        "A region with a smaller share of usable voxels is n/a for that subject.",
        metavar="X",
        at_least=0,
        at_most=1,
    )
    scale_radius: float | None = series_option(
        None,
        "Scale spheres and cubes by the subject's brain volume over this one. Beltz and Molenaar "
        "(2015) used 1297; 0 turns scaling off.",
        metavar="CM3",
        at_least=0,
        at_most=3000,
    )
    grey_matter: bool = series_option(
        False,
        "Average only voxels whose grey-matter probability is at least a half, as James et al. "
        "(2009) did.",
    )
    smoothing: float | None = series_option(
        None,
        "Smooth the images with a Gaussian of this full width at half maximum.",
        metavar="MM",
        at_least=0,
        at_most=30,
    )
    denoise: Literal["none", "simple", "scrubbing", "compcor"] | None = series_option(
        None,
        "Confound strategy, as nilearn defines it. Without it, images get simple and tables of "
        "series get none.",
    )
    regressors: tuple[str, ...] = series_option(
        (),
        "Regress out these columns of the confounds instead of the strategy's, by name or by "
        "pattern such as 'trans_?'.",
        metavar="COLUMN",
    )
    global_signal: bool = series_option(False, "Regress out the global signal as well.")
    dummy_scans: int | None = series_option(
        None,
        "Censor this many volumes at the start of each run. Without it, those that the confounds "
        "mark as non-steady-state.",
        metavar="N",
        at_least=0,
    )
    fd_threshold: float | None = series_option(
        None,
        "Censor volumes whose framewise displacement is larger. Without it, 0.5 with --denoise "
        "scrubbing and no limit otherwise.",
        metavar="MM",
        above=0,
    )
    max_translation: float = series_option(
        0.0,
        "Exclude a run in which the head moves further from the first volume along any axis; 0 is "
        "no limit.",
        metavar="MM",
        at_least=0,
    )
    max_rotation: float = series_option(
        0.0,
        "Exclude a run in which the head turns further from the first volume about any axis; 0 is "
        "no limit.",
        metavar="DEGREES",
        at_least=0,
    )
    detrend: bool = series_option(False, "Regress out a linear trend as well.")
    high_pass: float | None = series_option(
        None,
        "High-pass cutoff; 0 turns the filter off. Without it, 1/128 Hz, or no filter with "
        "--denoise none.",
        metavar="HZ",
        at_least=0,
    )
    low_pass: float | None = series_option(
        None,
        "Low-pass cutoff. Off by default, because it leaves lagged models less to work with.",
        metavar="HZ",
        above=0,
    )
    min_volumes: int = series_option(
        30, "Exclude a unit with fewer usable volumes.", metavar="N", at_least=3
    )
