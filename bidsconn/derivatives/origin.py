"""Which input files a unit was made from, recorded so that they are known again anywhere."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bidsconn.dataset.pipelines import fmriprep
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis
from bidsconn.errors import BidsconnError
from bidsconn.formats.json_file import read_json

#: The key of a unit's record.
ORIGIN = "Origin"

_BLOCK, _BLOCKS = 2**14, 8
_GOLDEN = 0.6180339887


class Origin(NamedTuple):
    """A unit's scans. Release 0.1.0 recorded only their paths.

    Attributes
    ----------
    files
        By path within the source folder, the :func:`sample_digest` of each.
    source
        That folder, relative to BIDS_DIR when it lies inside.
    study
        The dataset's ``Name``.
    """

    files: dict[str, str | None]
    source: str | None = None
    study: str | None = None

    @classmethod
    def of(cls, unit: Analysis) -> "Origin":
        """What the unit's record says, or else the sidecars of its series."""
        if recorded := unit.base.record.get(ORIGIN):
            return cls(recorded["Files"], recorded["Source"], recorded["Study"])
        try:
            uris = [run.sidecar(names.SERIES)["Sources"][0] for run in unit.runs]
        except (BidsconnError, LookupError):
            uris = []
        return cls(dict.fromkeys(uri.removeprefix("bids:source:") for uri in uris))


@dataclass(frozen=True)
class Dataset:
    """The study that a command was given; ``source`` is the folder of its runs, if known."""

    bids_dir: Path
    source: Path | None
    output_dir: Path

    @functools.cached_property
    def name(self) -> str | None:
        """The ``Name`` in its description."""
        with contextlib.suppress(BidsconnError):
            return str(read_json(self.bids_dir / names.DESCRIPTION).get("Name") or "") or None
        return None

    def record(self, scans: Iterable[Path]) -> dict[str, Any]:
        """The :data:`ORIGIN` of a unit with these scans."""
        source = self.source or self.bids_dir
        return {
            "Study": self.name,
            "Source": _within(source, self.bids_dir),
            "Files": {_within(path, source): sample_digest(path) for path in scans},
        }

    def find(self, origin: Origin, *, outside: bool = False) -> Iterator[tuple[Path, str | None]]:
        """The files that stand where a unit's scans stood, each with the digest of that time.

        ``outside`` also looks in a recorded source that is no part of this dataset.
        """
        folders = self._folders
        if origin.source and (outside or not Path(origin.source).is_absolute()):
            folders = [self.bids_dir / origin.source, *folders]
        for folder in dict.fromkeys(folders):
            for name, digest in origin.files.items():
                if os.path.lexists(folder / name):
                    yield folder / name, digest

    @functools.cached_property
    def _folders(self) -> list[Path]:
        """Wherever the runs may lie, since the group level is not told."""
        top = self.bids_dir / "derivatives"
        derived = [top, *(p for p in sorted(top.glob("[!.]*")) if not p.name.startswith("sub-"))]
        given = [*filter(None, [self.source]), self.bids_dir, *derived]
        return [
            folder
            for above in given
            for folder in (above, above / fmriprep.FOLDER)
            if folder.is_dir() and folder.resolve() != self.output_dir.resolve()
        ]


def sample_digest(path: Path) -> str | None:
    """A digest of a file's size and of some blocks, which a copy keeps; None if it is unreadable.

    The blocks are spaced unevenly, or all could fall on the empty corner of a volume.
    """
    try:
        size = path.stat().st_size
        digest = hashlib.sha256(str(size).encode())
        with path.open("rb") as file:
            for block in range(_BLOCKS):
                file.seek(int(block * _GOLDEN % 1 * size))
                digest.update(file.read(_BLOCK))
    except OSError:
        return None
    return digest.hexdigest()[:24]


def _within(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path.absolute()).as_posix()
