"""The sidecars, confounds, mask, events and anatomy that belong to a run's file."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import (
    SCAN,
    Named,
    applies,
    key_of,
    only,
    parse,
    same_scan,
)
from bidsconn.dataset.filters import Filters
from bidsconn.dataset.layout import Tree
from bidsconn.dataset.patterns import PLACEHOLDERS, Pattern
from bidsconn.dataset.pipelines import layout_of, pipelines_of
from bidsconn.dataset.pipelines.base import Files, Layout
from bidsconn.dataset.pipelines.fmriprep import confounds_file
from bidsconn.dataset.scans import Catalogue
from bidsconn.dataset.sidecars import merged
from bidsconn.errors import BidsconnError, UsageError
from bidsconn.formats import images
from bidsconn.formats.annex import is_present
from bidsconn.formats.nifti import read_header
from bidsconn.formats.tables import read_matrix


class Companions:
    """Finds the files that go with the runs of a catalogue."""

    def __init__(self, catalogue: Catalogue, filters: Filters, pattern: Pattern | None) -> None:
        self.source = catalogue.source
        self._catalogue, self._filters, self._confounds_pattern = catalogue, filters, pattern
        self._folder = functools.lru_cache(maxsize=1)(Tree)

    def sidecars(self, file: Named) -> list[Path]:
        """The JSON files that apply to a run, the most specific last."""
        suffix = "timeseries" if self.source.layout == "table" else "bold"
        found = self.source.tree.inherited(file.entities, suffix, ".json")
        name = images.ENDING.sub(".json", file.path.name)
        own = file.path.with_name(name)
        return found + [own] * (own != file.path and own not in found and own.exists())

    def upstream(self, file: Named, *, fmriprep: bool = False) -> dict[str, Any]:
        """The metadata of the same scan's other images, for what a run's own leaves out.

        With ``fmriprep``, also that of the images from which a table was made.
        """
        raw, earlier = self.source.raw, self.source.fmriprep if fmriprep else None
        paths = raw.inherited(file.entities, "bold", ".json") if raw else []
        others = [
            *(earlier.files(file.entities["sub"]) if earlier else ()),
            *self._of_subject(file),
        ]
        beside = (
            f for f in same_scan(file, others) if (f.suffix, f.extension) == ("bold", ".json")
        )
        return merged([*paths, *(f.path for f in beside)])

    def files(self, file: Named) -> Files:
        """The run's other files, by the names of their fields in ``Run``."""
        found = self._asked(self.source.layout, file, self._of_subject(file))
        if self.by_pattern(file):
            found["confounds"] = None
            named = parse(file.path)
            if "sub" in named.entities:
                beside = self._folder(file.path.parent).loose(named.entities["sub"])
                found |= {k: v for k, v in self._asked("preprocessed", named, beside).items() if v}
        if self._confounds_pattern and self.source.layout != "raw":
            found["confounds"] = self._by_pattern(file, self._confounds_pattern)
        return {"events": _events(self.source.tree, file) or self.raw_events(file), **found}

    def by_pattern(self, file: Named) -> bool:
        """Whether a run was found by --bold-pattern."""
        return file.path in self._catalogue.fields

    def raw_events(self, file: Named) -> Path | None:
        """The raw dataset's events, whose onsets count from the scan's first volume."""
        return _events(self.source.raw, file) if self.source.raw else None

    def scanned(self, file: Named, *, fmriprep: bool = False) -> tuple[Path, int] | None:
        """A file that shows how many volumes the scan behind a run had, and that number."""
        subject = file.entities["sub"]
        with contextlib.suppress(BidsconnError):
            for f in (self.source.raw or self.source.tree).files(subject):
                same = layout_of(f) == "raw" and applies(only(f.entities, SCAN), file.entities)
                if same and f.path != file.path and is_present(f.path):
                    return f.path, read_header(f.path).volumes
            earlier = self.source.fmriprep if fmriprep else None
            if earlier and (path := confounds_file(file, earlier.files(subject))):
                return (path, len(read_matrix(path).values)) if is_present(path) else None
        return None

    def _asked(self, layout: Layout, file: Named, others: list[Named]) -> Files:
        found: Files = {}
        for pipeline in pipelines_of(layout):
            for name, path in pipeline.files(file, others, self._filters).items():
                found[name] = found.get(name) or path
        return found

    def _of_subject(self, file: Named) -> list[Named]:
        return self.source.tree.files(file.entities["sub"])

    def _by_pattern(self, file: Named, pattern: Pattern) -> Path:
        keys = {name: key for name, key in PLACEHOLDERS.items() if name in pattern.fields}
        fields = self._catalogue.fields.get(file.path, {})
        directed = "run" in keys and "dir" in file.entities and "dir" not in fields
        told = (*keys.values(), *["dir"] * (directed and not fields.get("run", "0")[-1].isdigit()))
        for other in filter(self._filters.keeps, self._catalogue.candidates(file.entities["sub"])):
            same_file = key_of(other.entities, told) == key_of(file.entities, told)
            if same_file and key_of(other.entities, SCAN) != key_of(file.entities, SCAN):
                raise UsageError(
                    f"{pattern.role} would give {file.path} and {other.path} the same file. Put "
                    "{session}, {task}, {dir} or {run} in it."
                )
        labels = {name: file.entities[key] for name, key in keys.items() if key in file.entities}
        return pattern.find_one(labels | fields, file.path)


def _events(tree: Tree, file: Named) -> Path | None:
    return next(reversed(tree.inherited(file.entities, "events", ".tsv")), None)
