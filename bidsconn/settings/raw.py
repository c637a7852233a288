"""The ``[raw]`` section."""

from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import option


@dataclass(frozen=True)
class RawSettings:
    """How raw images are preprocessed."""

    slice_timing: bool = option(
        True, "Correct slice timing where the sidecar states it.", stage="series"
    )
    use_t1w: bool = option(
        True,
        "Register through the subject's T1w image where there is one.",
        stage="series",
    )
    registration: Literal["syn", "affine"] = option(
        "syn",
        "End the registration to the template with a warp, or stop at affine.",
        stage="series",
    )
    min_quality: float = option(
        0.6,
        "Warn when the registration's quality is lower.",
        stage="series",
        at_least=0,
        at_most=1,
    )
