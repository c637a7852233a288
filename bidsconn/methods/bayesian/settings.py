"""The options that both sections have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import option


@dataclass(frozen=True)
class BayesianSettings:
    """How a fit is made, and the group model on top of it."""

    estimator: Literal["calibrated", "spm"] = option(
        "calibrated",
        "spm gives SPM's numbers at both levels, whose intervals are too short. calibrated keeps "
        "SPM's model, and takes its certainty from the data.",
    )
    peb_parameters: tuple[str, ...] = option(
        ("A", "B"),
        "The parameters of the group model: A, B or C for all of that matrix, or names.",
        stage="group",
    )
    peb_components: Literal["all", "single"] = option(
        "all",
        "A variance between subjects for each parameter, or a single factor for all.",
        stage="group",
    )
    peb_models: Mapping[str, tuple[str, ...]] = option(
        {},
        "Reduced group models to compare, each by the parameters or inputs that it switches off.",
        stage="group",
    )
    predict: str | None = option(
        None,
        "A covariate, or a factor of two levels, to predict for each subject from the others' "
        "group model.",
        stage="group",
    )

    @property
    def spm(self) -> bool:
        """Whether SPM's numbers are wanted."""
        return self.estimator == "spm"
