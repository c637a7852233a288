"""The settings that belong to no method. Nothing here imports a scientific library."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Literal, TypeVar

from bidsconn.settings.group import GroupSettings, Pooled, Repeated
from bidsconn.settings.inputs import InputSettings
from bidsconn.settings.options import Role, Section, group_option, option
from bidsconn.settings.raw import RawSettings
from bidsconn.settings.series import SeriesSettings

T = TypeVar("T", bound=Section)


@dataclass(frozen=True)
class Settings(SeriesSettings, InputSettings):
    """Top-level options are flags too; those of a section are set with ``--set section.key=``."""

    methods: tuple[str, ...] = option(
        (),
        "Methods to run. Without it, every method that needs no model from you and suits the "
        "number of regions.",
        stage="run",
        metavar="METHOD",
    )
    factors: tuple[str, ...] = group_option(
        (),
        "Columns of participants.tsv whose groups are compared.",
        metavar="COLUMN",
    )
    covariates: tuple[str, ...] = group_option(
        (),
        "Columns of participants.tsv that the GLM adjusts for and tests; mean_fd is head motion.",
        metavar="COLUMN",
    )
    formula: str | None = group_option(
        None,
        "The terms of the GLM, in place of --factors and --covariates, as in "
        "'age * sex + C(site) + mean_fd'.",
        metavar="TEXT",
    )
    within: Repeated | None = group_option(
        None,
        "Test the change between each person's sessions, tasks, runs or acquisitions, and its "
        "interaction with each factor.",
        metavar="ENTITY",
    )
    pool: tuple[Pooled, ...] = group_option(
        (),
        "Analyse the labels of these entities together, as when sessions are sites or dates.",
        metavar="ENTITY",
    )
    clusters: str | None = group_option(
        None,
        "Subjects who share a value in this column, such as a family, are not independent.",
        metavar="COLUMN",
    )
    analysis: str | None = option(
        None,
        "Keep this group analysis beside the others, in group/NAME/ and group-NAME.html.",
        stage="run",
        metavar="NAME",
    )
    seed: int = option(0, "Seed of every resampling.", stage="fit", metavar="N", at_least=0)
    nprocs: int | None = option(
        None,
        "Worker processes. Without it, the CPUs that the job was given.",
        stage="run",
        metavar="N",
        at_least=1,
    )
    mem_mb: int | None = option(
        None,
        "Memory of the job, in MB. There is at most one worker for each 1,000.",
        stage="run",
        metavar="MB",
        at_least=1,
    )
    work_dir: Path | None = option(
        None, "Folder for scratch files, in place of TMPDIR.", stage="run", metavar="DIR"
    )
    scheduler: str | None = option(
        None,
        "Send the work to this Dask scheduler: its address, or its scheduler file.",
        stage="run",
        metavar="ADDRESS",
    )
    outputs: Literal["full", "compact"] = option(
        "full",
        "A subject's results as TSV and JSON files, or as one zip file a unit, which "
        "bidsconn-tools expand turns into those files.",
        stage="run",
    )
    no_report: bool = option(False, "Write no HTML report.", stage="run")
    overwrite: bool = option(False, "Redo units that are already finished.", stage="run")
    same_study: bool = option(
        False,
        "BIDS_DIR is the study of OUTPUT_DIR's results, though none of their scans is found in it.",
        stage="run",
    )
    dry_run: bool = option(
        False, "Check the inputs and print the plan; write nothing.", stage="run"
    )
    low_passed: Literal["step", "keep"] = option(
        "step",
        "What lagged methods do with low-passed series. step takes lags as long as the "
        "band can carry; keep lags by single volumes, and finds false paths.",
        stage="fit",
    )

    raw: RawSettings = field(default_factory=RawSettings)
    group: GroupSettings = field(default_factory=GroupSettings)

    def of(self, section: type[T]) -> T:
        """A method's section; its defaults where these settings have none."""
        return next((own for own in vars(self).values() if type(own) is section), None) or section()

    def named(self, role: Role) -> tuple[str, ...]:
        """The values of every method's options that have this role."""
        return tuple(
            value
            for section in vars(self).values()
            if isinstance(section, Section)
            for item in fields(section)  # type: ignore[arg-type]
            if item.metadata.get("role") == role
            for value in getattr(section, item.name)
        )
