"""The ``[raw]`` section."""

from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import series_option


@dataclass(frozen=True)
class RawSettings:
    """How raw images are preprocessed."""

    slice_timing: bool = series_option(True, "Correct slice timing where the sidecar states it.")
    use_t1w: bool = series_option(
        True,
        "Register through the subject's T1w image where there is one.",
    )
    registration: Literal["syn", "affine"] = series_option(
        "syn",
        "End the registration to the template with a warp, or stop at affine.",
    )
    min_quality: float = series_option(
        0.6,
        "Warn when the registration's quality is lower.",
        at_least=0,
        at_most=1,
    )
