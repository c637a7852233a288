"""The sidecars, confounds, mask, events and anatomy that belong to a run's file."""

import re
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import (
    SCAN,
    Named,
    applies,
    first,
    key_of,
    same_scan,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.patterns import PLACEHOLDERS, Pattern
from bidsconn.dataset.pipelines import layout_of, pipelines_of
from bidsconn.dataset.pipelines.base import Files
from bidsconn.dataset.scans import Catalogue
from bidsconn.dataset.sidecars import merged
from bidsconn.errors import UsageError
from bidsconn.formats.annex import is_present


class Companions:
    """Finds the files that go with the runs of a catalogue."""

    def __init__(self, catalogue: Catalogue, filters: Filters, pattern: Pattern | None) -> None:
        self.source = catalogue.source
        self._catalogue, self._filters, self._confounds_pattern = catalogue, filters, pattern

    def sidecars(self, file: Named) -> list[Path]:
        """The JSON files that apply to a run, the most specific last."""
        suffix = "timeseries" if self.source.layout == "table" else "bold"
        found = self.source.tree.inherited(file.entities, suffix, ".json")
        name = re.sub(r"((\.dtseries)?\.nii(\.gz)?|\.img|\.hdr)$", ".json", file.path.name)
        own = file.path.with_name(name)
        return found + [own] * (own != file.path and own not in found and own.exists())

    def upstream(self, file: Named) -> dict[str, Any]:
        """The metadata of the same scan's other images, for what a run's own leaves out."""
        raw = self.source.raw
        paths = raw.inherited(file.entities, "bold", ".json") if raw else []
        scan = same_scan(file, self._of_subject(file))
        beside = (f for f in scan if (f.suffix, f.extension) == ("bold", ".json"))
        return merged([*paths, *(f.path for f in beside)])

    def files(self, file: Named) -> Files:
        """The run's other files, by the names of their fields in ``Run``."""
        found: Files = {"events": self._events(file)}
        for pipeline in pipelines_of(self.source.layout):
            for name, path in pipeline.files(file, self._of_subject(file), self._filters).items():
                found[name] = found.get(name) or path
        if self._confounds_pattern and self.source.layout != "raw":
            found["confounds"] = self._by_pattern(file, self._confounds_pattern)
        elif file.path in self._catalogue.fields:
            found["confounds"] = None
        return found

    def raw_image(self, file: Named) -> Path | None:
        """The scan behind an image of a pipeline that may have cut volumes, if it is at hand."""
        if self.source.layout != "normalised":
            return None
        scans = (self.source.raw or self.source.tree).files(file.entities["sub"])
        return first(
            f
            for f in scans
            if layout_of(f) == "raw" and applies(f.entities, file.entities) and is_present(f.path)
        )

    def _of_subject(self, file: Named) -> list[Named]:
        return self.source.tree.files(file.entities["sub"])

    def _events(self, file: Named) -> Path | None:
        """A table's events must be its own: its pipeline may have cut the first volumes."""
        raw = None if self.source.layout == "table" else self.source.raw
        for tree in filter(None, (self.source.tree, raw)):
            if found := tree.inherited(file.entities, "events", ".tsv"):
                return found[-1]
        return None

    def _by_pattern(self, file: Named, pattern: Pattern) -> Path:
        keys = {name: key for name, key in PLACEHOLDERS.items() if name in pattern.fields}
        told = tuple(keys.values())
        for other in filter(self._filters.keeps, self._catalogue.candidates(file.entities["sub"])):
            same_file = key_of(other.entities, told) == key_of(file.entities, told)
            if same_file and key_of(other.entities, SCAN) != key_of(file.entities, SCAN):
                raise UsageError(
                    f"{pattern.role} would give {file.path} and {other.path} the same file. Put "
                    "{session}, {task} or {run} in it."
                )
        labels = {name: file.entities[key] for name, key in keys.items() if key in file.entities}
        return pattern.find_one(labels | self._catalogue.fields.get(file.path, {}), file.path)
