"""A BIDS folder, read one subject at a time.

Only the folders of the subjects asked for are listed, and top-level files are looked up by name,
so the cost of one subject does not grow with the size of the dataset.
"""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import Named, applies, canonical, parse
from bidsconn.dataset.runs import Entities
from bidsconn.dataset.sidecars import merged
from bidsconn.errors import MissingInputError

#: Entities that the name of a top-level sidecar or events table may hold, in BIDS order.
_SHARED = (
    *("ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part"),
    *("space", "cohort", "atlas", "seg", "res", "den", "stat", "desc"),
)


class Tree:
    """The files under ``root``. The listing of the latest subject is kept."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._latest: tuple[str, list[Named]] | None = None
        self._top: dict[tuple[object, ...], list[Path]] = {}

    def subjects(self) -> Iterator[str]:
        """Labels, lazily and in the file system's order."""
        for entry in _entries(self.root):
            if entry.name.startswith("sub-") and entry.is_dir():
                yield entry.name.removeprefix("sub-")

    def has(self, subject: str) -> bool:
        """Whether the subject has a folder."""
        return (self.root / f"sub-{subject}").is_dir()

    def files(self, subject: str) -> list[Named]:
        """The subject's functional and anatomical files, dangling links included, by path."""
        if self._latest is None or self._latest[0] != subject:
            found = _walk(self.root / f"sub-{subject}", {}) if self.has(subject) else ()
            self._latest = subject, sorted(found, key=lambda file: str(file.path))
        return self._latest[1]

    def inherited(self, entities: Entities, suffix: str, extension: str) -> list[Path]:
        """The files of one type that apply to ``entities``, the most specific last."""
        own = [
            file
            for file in self.files(entities["sub"])
            if (file.suffix, file.extension) == (suffix, extension)
            and applies(file.entities, entities)
        ]
        own.sort(key=lambda file: (len(file.path.parts), len(file.entities)))
        return self._top_level(entities, suffix + extension) + [file.path for file in own]

    def metadata(self, entities: Entities, suffix: str) -> dict[str, Any]:
        """The keys of every sidecar that applies."""
        return merged(self.inherited(entities, suffix, ".json"))

    def _top_level(self, entities: Entities, tail: str) -> list[Path]:
        pairs = tuple((key, entities[key]) for key in _SHARED if key in entities)
        if (pairs, tail) not in self._top:
            choices = [["", *_spellings(key, label)] for key, label in pairs]
            starts = sorted(itertools.product(*choices), key=lambda parts: -parts.count(""))
            paths = (f"{self.root}/{''.join(start)}{tail}" for start in starts)
            self._top[pairs, tail] = [Path(path) for path in paths if os.path.lexists(path)]
        return self._top[pairs, tail]


def _spellings(key: str, label: str) -> list[str]:
    plain = canonical(key, label) or label
    labels = (label, plain, plain.zfill(2)) if key == "run" else (label,)
    return [f"{key}-{spelling}_" for spelling in dict.fromkeys(labels)]


def _entries(folder: Path) -> Iterator[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            yield from entries
    except OSError as error:
        raise MissingInputError(
            f"Cannot list {folder}: {error.strerror}. Check the path and its permissions."
        ) from error


def _walk(folder: Path, implied: Entities) -> Iterator[Named]:
    for entry in _entries(folder):
        name = entry.name
        if name in ("func", "anat") and entry.is_dir():
            yield from _walk(folder / name, implied)
        elif name.startswith("ses-") and not implied and entry.is_dir():
            yield from _walk(folder / name, {"ses": name.removeprefix("ses-")})
        elif name.startswith("sub-"):
            file = parse(folder / name)
            yield file._replace(entities={**implied, **file.entities})
