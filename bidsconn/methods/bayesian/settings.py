"""The options that both sections have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from bidsconn.settings.options import group_option, option


@dataclass(frozen=True)
class BayesianSettings:
    """How a fit is made, and the group model on top of it."""

    method: ClassVar[str]

    estimator: Literal["calibrated", "spm"] = option(
        "calibrated",
        "spm gives SPM's numbers at both levels, whose intervals are too short. calibrated keeps "
        "SPM's model, and takes its certainty from the data.",
    )
    peb_parameters: tuple[str, ...] = group_option(
        ("A", "B"),
        "The parameters of the group model: A, B or C for all of that matrix, or names.",
    )
    peb_components: Literal["all", "single"] = group_option(
        "all",
        "A variance between subjects for each parameter, or a single factor for all.",
    )
    peb_models: Mapping[str, tuple[str, ...]] = group_option(
        {},
        "Reduced group models to compare, each by the parameters or inputs that it switches off.",
    )
    predict: str | None = group_option(
        None,
        "A covariate, or a factor of two levels, to predict for each subject from the others' "
        "group model.",
    )

    @property
    def spm(self) -> bool:
        """Whether SPM's numbers are wanted."""
        return self.estimator == "spm"
