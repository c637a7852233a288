"""The ``[bdcm]`` section. The model itself is that of ``[dcm]``."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from bidsconn.methods.bayesian.settings import BayesianSettings
from bidsconn.settings.options import Rule, Section, option


@dataclass(frozen=True)
class BdcmSettings(BayesianSettings, Section):
    """Options of ``bdcm``."""

    method = "bdcm"

    models: Mapping[str, tuple[str, ...]] = option(
        {},
        "Models to compare by free energy, each by the parameters or inputs of [dcm] that it "
        "lacks. A single one is compared with the full model.",
    )
    offsets: Mapping[str, float] = option(
        {}, "By region, the seconds by which it is sampled later than the run's start time says."
    )
    profiles: bool = option(
        True, "Also fit without priors, as dcm does, to say which parameters the data determine."
    )

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        yield (
            "bdcm" in running and "dcm" not in running and not self.profiles,
            "dcm.hemodynamics dcm.starts dcm.effort dcm.confidence",
            "only the profiles use that. Set bdcm.profiles=true",
        )
