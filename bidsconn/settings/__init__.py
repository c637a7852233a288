"""Every setting, as frozen dataclasses. Nothing here imports a scientific library."""

from dataclasses import dataclass, field
from typing import Literal

from bidsconn.settings.cdd import CddSettings
from bidsconn.settings.correlation import CorrelationSettings
from bidsconn.settings.dcm import DcmSettings
from bidsconn.settings.esem import EsemSettings
from bidsconn.settings.gimme import GimmeSettings
from bidsconn.settings.granger import GrangerSettings
from bidsconn.settings.group import GroupSettings
from bidsconn.settings.inputs import InputSettings
from bidsconn.settings.options import option
from bidsconn.settings.raw import RawSettings
from bidsconn.settings.series import SeriesSettings
from bidsconn.settings.skew import SkewSettings
from bidsconn.settings.usem import UsemSettings

MethodName = Literal["correlation", "cdd", "granger", "usem", "skew", "dcm", "gimme", "esem"]


@dataclass(frozen=True)
class Settings(SeriesSettings, InputSettings):
    """Top-level options are flags too; those of a section are set with ``--set section.key=``."""

    methods: tuple[MethodName, ...] = option(
        (),
        "Methods to run. Without it, every method that needs no model from you and suits the "
        "number of regions.",
        stage="run",
        metavar="METHOD",
    )
    factors: tuple[str, ...] = option(
        (),
        "Columns of participants.tsv whose groups are compared.",
        stage="group",
        metavar="COLUMN",
    )
    covariates: tuple[str, ...] = option(
        (),
        "Columns of participants.tsv that the GLM adjusts for and tests; mean_fd is head motion.",
        stage="group",
        metavar="COLUMN",
    )
    seed: int = option(0, "Seed of every resampling.", stage="fit", metavar="N", at_least=0)
    nprocs: int | None = option(
        None,
        "Worker processes. Without it, the CPUs that the job was given.",
        stage="run",
        metavar="N",
        at_least=1,
    )
    scheduler: str | None = option(
        None,
        "Send the work to this Dask scheduler: its address, or its scheduler file.",
        stage="run",
        metavar="ADDRESS",
    )
    no_report: bool = option(False, "Write no HTML report.", stage="run")
    overwrite: bool = option(False, "Redo units that are already finished.", stage="run")
    dry_run: bool = option(
        False, "Check the inputs and print the plan; write nothing.", stage="run"
    )
    low_passed: Literal["step", "keep"] = option(
        "step",
        "What granger, usem and gimme do with low-passed series. step takes lags as long as the "
        "band can carry; keep lags by single volumes, and finds false paths.",
        stage="fit",
    )

    raw: RawSettings = field(default_factory=RawSettings)
    correlation: CorrelationSettings = field(default_factory=CorrelationSettings)
    cdd: CddSettings = field(default_factory=CddSettings)
    granger: GrangerSettings = field(default_factory=GrangerSettings)
    skew: SkewSettings = field(default_factory=SkewSettings)
    usem: UsemSettings = field(default_factory=UsemSettings)
    gimme: GimmeSettings = field(default_factory=GimmeSettings)
    esem: EsemSettings = field(default_factory=EsemSettings)
    dcm: DcmSettings = field(default_factory=DcmSettings)
    group: GroupSettings = field(default_factory=GroupSettings)
