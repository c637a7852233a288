"""What discovery finds: runs, the units that they form, and the problems met on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from bidsconn.errors import BidsconnError
from bidsconn.settings import Settings

#: Short BIDS keys to labels, such as ``{"sub": "01", "task": "rest"}``.
Entities = Mapping[str, str]


class Start(NamedTuple):
    """When a run's first sample was taken, in seconds after the events' zero, and who says so.

    ``moved`` is the part of that by which the events table has been moved already.
    """

    seconds: float
    source: str
    moved: float = 0.0


class Denoised(NamedTuple):
    """Who has denoised an image already, and the confounds that are still to be removed."""

    by: str
    left: tuple[str, ...] = ()


@dataclass(frozen=True)
class Run:
    """One scan and the files that belong to it.

    Attributes
    ----------
    entities
        ``sub ses task acq ce rec dir run echo space cohort``, those that apply. No two runs of a
        plan have the same.
    kind
        ``volume`` and ``cifti`` (any surface) are preprocessed images, ``raw`` is an image that
        bidsconn has to preprocess, and ``table`` holds region series.
    tr
        Seconds, from the sidecar.
    metadata
        The sidecars' keys, after inheritance.
    atlas
        For a table, the label of the atlas that its columns come from.
    anatomy
        For a raw run, the subject's T1w image.
    anatomy_mask
        The brain mask in the subject's own T1w space, which gives the brain's volume.
    grey_matter
        A grey-matter probability map in the run's space.
    outliers
        For a table, the file that says which volumes were censored.
    start
        For a run with events, when it was first sampled; None when nothing says so.
    warnings
        Doubts that belong in the log, the sidecar and the report.
    parts
        The other files of the same image: a hemisphere, or the later volumes.
    quality
        For a table, its producer's counts of the volumes that it cut and censored.
    cut
        The volumes that were cut from the start after the events were written.
    joints
        The volumes at which a later scan begins, where a producer put several in one file.
    """

    entities: Entities
    kind: Literal["volume", "cifti", "raw", "table"]
    path: Path
    tr: float
    metadata: Mapping[str, Any] = field(default_factory=dict)
    atlas: str | None = None
    mask: Path | None = None
    confounds: Path | None = None
    events: Path | None = None
    outliers: Path | None = None
    anatomy: Path | None = None
    anatomy_mask: Path | None = None
    grey_matter: Path | None = None
    start: Start | None = None
    warnings: tuple[str, ...] = ()
    parts: tuple[Path, ...] = ()
    quality: Path | None = None
    cut: int = 0
    joints: tuple[int, ...] = ()
    denoised: Denoised | None = None

    @property
    def image(self) -> tuple[Path, ...]:
        """The files of the series itself."""
        return self.path, *self.parts

    @property
    def files(self) -> tuple[Path, ...]:
        """Every input file of the run."""
        return *(value for value in vars(self).values() if isinstance(value, Path)), *self.parts

    def suited(self, settings: Settings) -> Settings:
        """The settings for this run: what is denoised already is not denoised again unasked."""
        if self.denoised is None or settings.denoise or settings.regressors:
            return settings
        if self.denoised.left:
            return replace(settings, regressors=self.denoised.left)
        return settings if settings.confounds_pattern else replace(settings, denoise="none")


@dataclass(frozen=True)
class Unit:
    """The runs that are joined and fitted together; ``entities`` are those that they share."""

    entities: Entities
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class Problem:
    """Why a unit, or a whole subject when ``entities`` holds only ``sub``, cannot be analysed."""

    entities: Entities
    error: BidsconnError


@dataclass(frozen=True)
class Plan:
    """Units whose runs all passed the checks, and every problem of the others.

    Attributes
    ----------
    source
        The folder that holds the runs.
    notes
        Choices made for the user, such as which space is used, for the log.
    """

    source: Path
    units: tuple[Unit, ...]
    problems: tuple[Problem, ...] = ()
    notes: tuple[str, ...] = ()
