"""What can be known about a producer of data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from bidsconn.dataset.entities import Named
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.motion import MOTION
from bidsconn.dataset.runs import Denoised, Run, Start
from bidsconn.settings import Settings
from bidsconn.timeseries import Array

#: ``preprocessed`` is named as fMRIPrep names it, and ``normalised`` has SPM's letters (``swrf``).
Layout = Literal["preprocessed", "normalised", "table", "raw"]
#: A run's other files, by the names of their fields in ``Run``.
Files = dict[str, Path | None]


class MotionFile(NamedTuple):
    """Headerless motion: a pattern of its name, its first six columns, and radians per unit."""

    name: str
    order: tuple[str, ...] = MOTION
    radians: float = 1.0


class Traits(NamedTuple):
    """What is known of a run's file by its producer, and is in no sidecar.

    ``masked``: it needs no brain mask. ``joints`` are as in ``Run``.
    """

    denoised: Denoised | None = None
    tr: float | None = None
    space: str | None = None
    masked: bool = False
    joints: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()


class Pipeline:
    """A producer. Each of a layout's producers is asked, and answers only for its own marks.

    The defaults are "nothing to say", so a subclass holds only what is peculiar to it.
    """

    layout: ClassVar[Layout | None] = None
    motion_file: ClassVar[MotionFile | None] = None
    #: Keys that a run's sidecar may leave to the sidecars of the same scan's images.
    upstream_keys: ClassVar[tuple[str, ...]] = ()
    #: Patterns of the folders, inside its output folder, that hold the subjects.
    folders: ClassVar[tuple[str, ...]] = ()
    #: For names outside BIDS: each --bold-pattern that may fit its output, the best first.
    patterns: ClassVar[tuple[str, ...]] = ()

    def traits(self, file: Named) -> Traits | None:
        """What its own marks in a file's name tell. Every producer is asked, of any layout."""
        return None

    def follows_fmriprep(self, run: Run) -> bool:
        """Whether it made this table from fMRIPrep's images."""
        return False

    def is_run(self, file: Named) -> bool:
        """Whether a file is a run of this layout."""
        return False

    def why_no_runs(self, files: Sequence[Named]) -> str:
        """The cause and the fix, when a subject has this producer's files but no run."""
        return ""

    def files(self, run: Named, others: Sequence[Named], filters: Filters) -> Files:
        """Which of the subject's other files go with a run."""
        return {}

    def start(
        self, run: Run, root: Path, metadata: Mapping[str, Any], settings: Settings
    ) -> Start | None:
        """When the first sample was taken, where ``StartTime`` does not tell."""
        return None

    def restored(self, values: Array, run: Run) -> Array:
        """A table's (volumes, regions) values, with a row of NaN for each censored volume."""
        return values

    def lost_rows(self, run: Run) -> str:
        """What is known of a table's rows that were deleted without a record."""
        return ""

    def cut_volumes(self, run: Run, scanned: int | None) -> int | None:
        """How many volumes it cut from the start of a scan of ``scanned``; None if unknown."""
        return None

    def regressed(self, run: Run, volumes: int) -> Array | None:
        """The share of each frequency band that denoising has taken from a table."""
        return None
