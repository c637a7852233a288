"""Top-level options that say which files are read."""

from dataclasses import dataclass
from pathlib import Path

from bidsconn.settings.options import option, select_option

#: Seconds. A repetition time outside this range is in another unit.
TR_RANGE = (0.02, 30.0)
#: Seconds, either way, between the events' zero and a run's first sample.
LONGEST_START = 60.0


@dataclass(frozen=True)
class InputSettings:
    """Each is a flag and a top-level key of the settings file."""

    participant_label: tuple[str, ...] = select_option(
        (), "Subjects to analyse, with or without 'sub-'.", metavar="LABEL"
    )
    session_label: tuple[str, ...] = select_option((), "Sessions to analyse.", metavar="LABEL")
    task_label: tuple[str, ...] = select_option((), "Tasks to analyse.", metavar="LABEL")
    bids_filter_file: Path | None = select_option(
        None,
        'JSON file of pybids filters, such as {"bold": {"acquisition": "mb4"}}.',
        metavar="FILE",
    )
    derivatives: Path | None = select_option(
        None,
        "Folder of preprocessed data, when it is not under BIDS_DIR/derivatives.",
        metavar="DIR",
    )
    space: str | None = select_option(
        None,
        "Space of the preprocessed images, when there are several.",
        metavar="SPACE",
    )
    bold_pattern: str | None = select_option(
        None,
        "Normalised images without BIDS names, relative to BIDS_DIR, such as "
        "'spm/{subject}/swr*.nii'. It may hold {session}, {task}, {acq}, {dir} and {run} too.",
        metavar="PATTERN",
    )
    confounds_pattern: str | None = select_option(
        None,
        "Each run's confounds or regressors, such as 'spm/{subject}/rp_*.txt'.",
        metavar="PATTERN",
    )
    tr: float | None = select_option(
        None,
        "Repetition time of every run, in place of the sidecars'.",
        metavar="SECONDS",
        at_least=TR_RANGE[0],
        at_most=TR_RANGE[1],
    )
    start_time: float | None = select_option(
        None,
        "When each run's first sample was taken, on the events' clock, in place of what the files "
        "say: half the TR after slice-timing correction to the middle slice.",
        metavar="SECONDS",
        at_least=-LONGEST_START,
        at_most=LONGEST_START,
    )
    per_run: bool = option(False, "Fit each run apart instead of joining the runs.", stage="series")
