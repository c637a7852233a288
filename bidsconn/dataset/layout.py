"""A BIDS folder, read one subject at a time.

pybids decides which of a subject's sidecars and events apply to a run, from an index of only the
subjects asked for. Top-level files are looked up by name, since listing that folder would make
one subject's cost grow with the size of the dataset.
"""

import contextlib
import functools
import itertools
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from bidsconn.dataset.entities import (
    PYBIDS_CONFIG,
    Named,
    applies,
    parse,
    pybids_entities,
    spellings,
)
from bidsconn.dataset.runs import Entities
from bidsconn.errors import DataError, MissingInputError

#: Entities that the name of a top-level sidecar or events table may hold, in BIDS order.
_SHARED = (
    *("ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part"),
    *("space", "cohort", "atlas", "seg", "res", "den", "stat", "desc"),
)
#: All but a subject's sidecars and events, and the folders that lead to them.
_NOT_INHERITED = re.compile(
    r"^(?!(/sub-[\w+]+)?(/ses-[\w+]+)?(/func|/anat)?"
    r"(/sub-[\w+.-]+_(bold\.json|timeseries\.json|events\.tsv))?$)",
    re.ASCII,
)


class Tree:
    """The files under ``root``. The listing of the latest subject is kept.

    A folder with no ``sub-*`` folders may hold the subjects' files itself.

    Set ``whole`` when every subject will be read: one index of all is quicker than one of each.
    """

    def __init__(self, root: Path) -> None:
        self.root, self.whole = root, False
        self._indexed = functools.lru_cache(maxsize=1)(_Index)
        self._latest: tuple[str, list[Named]] | None = None
        self._top: dict[tuple[object, ...], list[Path]] = {}

    def subjects(self) -> Iterator[str]:
        """Labels, lazily and in the file system's order."""
        found = False
        for entry in _entries(self.root):
            if entry.name.startswith("sub-") and entry.is_dir():
                found = True
                yield entry.name.removeprefix("sub-")
        if not found:
            yield from self._loose

    @functools.cached_property
    def _loose(self) -> dict[str, list[str]]:
        """Each subject's file names, where nobody has a folder."""
        names: dict[str, list[str]] = {}
        with contextlib.suppress(MissingInputError):
            for entry in (e for e in _entries(self.root) if e.name.startswith("sub-")):
                if entry.is_dir():
                    return {}
                label, more, _ = entry.name.removeprefix("sub-").partition("_")
                if more:
                    names.setdefault(label, []).append(entry.name)
        return names

    def loose(self, subject: str) -> list[Named]:
        """The subject's files that lie in the folder itself."""
        return [parse(self.root / name) for name in sorted(self._loose.get(subject, ()))]

    def has(self, subject: str) -> bool:
        """Whether the subject has a folder, or loose files."""
        return self._has_folder(subject) or subject in self._loose

    def _has_folder(self, subject: str) -> bool:
        return (self.root / f"sub-{subject}").is_dir()

    def files(self, subject: str) -> list[Named]:
        """The subject's functional and anatomical files, dangling links included, by path."""
        if self._latest is None or self._latest[0] != subject:
            folder = self.root / f"sub-{subject}"
            found = _walk(folder, {}) if folder.is_dir() else self.loose(subject)
            self._latest = subject, sorted(found, key=lambda file: str(file.path))
        return self._latest[1]

    def inherited(self, entities: Entities, suffix: str, extension: str) -> list[Path]:
        """The files of one type that apply to ``entities``, the most specific last."""
        kind = suffix, extension
        own = [f for f in self.files(entities["sub"]) if (f.suffix, f.extension) == kind]
        if own and self._has_folder(entities["sub"]):
            own = self._index(entities["sub"]).applying(own, entities)
        else:
            own = [file for file in own if applies(file.entities, entities)]
        own.sort(key=lambda file: (len(file.path.parts), len(file.entities)))
        return self._top_level(entities, suffix + extension) + [file.path for file in own]

    def _index(self, subject: str) -> "_Index":
        if self.whole:
            with contextlib.suppress(DataError):  # one subject's fault must not stop the rest
                return self._indexed(self.root)
        self.whole = False
        return self._indexed(self.root / f"sub-{subject}")

    def _top_level(self, entities: Entities, tail: str) -> list[Path]:
        pairs = tuple((key, entities[key]) for key in _SHARED if key in entities)
        if (pairs, tail) not in self._top:
            choices = [
                ["", *(f"{key}-{x}_" for x in spellings(key, label))] for key, label in pairs
            ]
            starts = sorted(itertools.product(*choices), key=lambda parts: -parts.count(""))
            paths = (f"{self.root}/{''.join(start)}{tail}" for start in starts)
            self._top[pairs, tail] = [Path(path) for path in paths if os.path.lexists(path)]
        return self._top[pairs, tail]


class _Index:
    """pybids' index of a dataset or of one subject. It reads names only, and opens no sidecar."""

    def __init__(self, folder: Path) -> None:
        from bids.layout import BIDSLayout, BIDSLayoutIndexer

        self._folder = folder
        self._query = functools.cache(self._matching)  # most subjects ask the same
        indexer = BIDSLayoutIndexer(ignore=[_NOT_INHERITED], index_metadata=False)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._layout = BIDSLayout(
                    folder, validate=False, config=str(PYBIDS_CONFIG), indexer=indexer
                )
        except Exception as error:  # pybids, SQLAlchemy and fsspec have no common base
            raise DataError(f"pybids cannot index {folder}: {error}. Check its files.") from error

    def applying(self, files: list[Named], entities: Entities) -> list[Named]:
        """Those of one subject's files whose entities are all among ``entities``."""
        keys = sorted({key for file in files for key in file.entities} & pybids_entities().keys())
        labels = {key: label.partition(".")[0] for key, label in entities.items()}  # as pybids does
        found = self._query(tuple((key, labels.get(key)) for key in keys if key != "sub"))
        return [f for f in files if f.path in found and applies(_unindexed(f, entities), entities)]

    def _matching(self, labels: tuple[tuple[str, str | None], ...]) -> set[Path]:
        from bids.layout import Query

        query = {
            pybids_entities()[key].name: [*(spellings(key, label) if label else ()), Query.NONE]
            for key, label in labels
        }
        paths = self._layout.get(return_type="filename", **query)
        return {self._folder / Path(path).relative_to(self._layout.root) for path in paths}


def _unindexed(file: Named, run: Entities) -> Entities:
    """The subject, and what pybids overlooks: other entities, dots, a run that is no number."""
    return {
        key: label
        for key, label in file.entities.items()
        if key == "sub"
        or key not in pybids_entities()
        or "." in label + run.get(key, "")
        or (key == "run" and not label.isdigit())
    }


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
