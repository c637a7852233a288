"""The sidecars, confounds, mask, events and anatomy that belong to a run's file."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import CIFTI, NIFTI, SCAN, Named, applies, key_of, only
from bidsconn.dataset.filters import Filters, matches
from bidsconn.dataset.patterns import PLACEHOLDERS, Pattern
from bidsconn.dataset.scans import Catalogue
from bidsconn.dataset.sidecars import merged
from bidsconn.dataset.sources import layout_of
from bidsconn.errors import UsageError
from bidsconn.formats.annex import is_present

_GRID = ("space", "cohort", "res")
#: Suffixes of confound files with their ``desc``, the newest first.
_CONFOUNDS = (("timeseries", "confounds"), ("regressors", "confounds"), ("bold_confounds", None))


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
        """The metadata of the same scan's other images, for a run whose own has no TR."""
        raw = self.source.raw
        paths = raw.inherited(file.entities, "bold", ".json") if raw else []
        beside = (f for f in self._same_scan(file) if (f.suffix, f.extension) == ("bold", ".json"))
        return merged([*paths, *(f.path for f in beside)])

    def files(self, file: Named) -> dict[str, Path | None]:
        """The run's other files, by the names of their fields in ``Run``."""
        found = {"events": self._events(file)}
        if self.source.layout == "raw":
            return found | {"anatomy": self._anatomy(file)}
        found["confounds"] = self._confounds(file)
        if self.source.layout == "table":
            outliers = (f for f in self._same_scan(file) if _is(f, "outliers", ".tsv"))
            return found | {"outliers": _first(sorted(outliers, key=lambda f: len(f.entities)))}
        if file.extension != CIFTI:
            found |= {"mask": self._mask(file), "grey_matter": self._grey_matter(file)}
            found["anatomy_mask"] = self._anatomy_mask(file)
        return found

    def raw_image(self, file: Named) -> Path | None:
        """The scan behind an image of a pipeline that may have cut volumes, if it is at hand."""
        if self.source.layout != "normalised":
            return None
        scans = (self.source.raw or self.source.tree).files(file.entities["sub"])
        return _first(
            f
            for f in scans
            if layout_of(f) == "raw" and applies(f.entities, file.entities) and is_present(f.path)
        )

    def _of_subject(self, file: Named) -> list[Named]:
        return self.source.tree.files(file.entities["sub"])

    def _same_scan(self, file: Named) -> list[Named]:
        """Files of the same scan, those of the same echo first."""
        scan, echo = key_of(file.entities, SCAN), key_of(file.entities, ("echo",))
        found = [f for f in self._of_subject(file) if key_of(f.entities, SCAN) == scan]
        return sorted(found, key=lambda f: key_of(f.entities, ("echo",)) != echo)

    def _events(self, file: Named) -> Path | None:
        """A table's events must be its own: its pipeline may have cut the first volumes."""
        raw = None if self.source.layout == "table" else self.source.raw
        for tree in filter(None, (self.source.tree, raw)):
            if found := tree.inherited(file.entities, "events", ".tsv"):
                return found[-1]
        return None

    def _confounds(self, file: Named) -> Path | None:
        if self._confounds_pattern:
            return self._by_pattern(file, self._confounds_pattern)
        if file.path in self._catalogue.fields:
            return None
        tables = [f for f in self._same_scan(file) if f.extension in (".tsv", ".mat", ".txt")]
        if self.source.layout == "normalised":
            return _first(f for f in tables if f.suffix.endswith("regressors"))
        kinds = (*_CONFOUNDS, ("motion", None)) if self.source.layout == "table" else _CONFOUNDS
        return _first(
            f for kind in kinds for f in tables if (f.suffix, f.entities.get("desc")) == kind
        )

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

    def _mask(self, file: Named) -> Path | None:
        if self.source.layout == "normalised":
            return _first(
                f
                for f in self._of_subject(file)
                if _is(f, "analysis_mask", *NIFTI) and applies(f.entities, file.entities)
                if f.path.parent == file.path.parent
            )
        return _first(
            f
            for f in self._same_scan(file)
            if f.extension in NIFTI and key_of(f.entities, _GRID) == key_of(file.entities, _GRID)
            if (f.suffix, f.entities.get("desc")) in (("mask", "brain"), ("bold_brainmask", None))
        )

    def _grey_matter(self, file: Named) -> Path | None:
        space = only(file.entities, ("space", "cohort"))
        maps = [
            f
            for f in self._of_subject(file)
            if f.extension in NIFTI and f.suffix in ("probseg", "T1w_probtissue")
            if "GM" in (f.entities.get("label"), f.entities.get("class"))
            if space and {"space": "T1w"} | only(f.entities, ("space", "cohort")) == space
        ]
        maps.sort(key=lambda f: not applies(only(f.entities, ("res",)), file.entities))
        return _first(f for f in _by_session(maps, file) if is_present(f.path))

    def _anatomy_mask(self, file: Named) -> Path | None:
        masks = [
            f
            for f in self._of_subject(file)
            if f.extension in NIFTI and f.path.parent.name == "anat" and "space" not in f.entities
            if (f.suffix, f.entities.get("desc")) in (("mask", "brain"), ("T1w_brainmask", None))
        ]
        return _first(f for f in _by_session(masks, file) if is_present(f.path))

    def _anatomy(self, file: Named) -> Path | None:
        images = [
            f
            for f in self._of_subject(file)
            if _is(f, "T1w", *NIFTI) and f.entities.get("part", "mag") == "mag"
            if not {"space", "desc"} & f.entities.keys() and matches(f, self._filters.t1w)
        ]
        return _first(_by_session(sorted(images, key=lambda f: "ce" in f.entities), file))


def _is(file: Named, suffix: str, *extensions: str) -> bool:
    return file.suffix == suffix and file.extension in extensions


def _first(files: Iterable[Named]) -> Path | None:
    return next((file.path for file in files), None)


def _by_session(files: list[Named], run: Named) -> list[Named]:
    """The run's own session first, then files of no session, then the other sessions."""
    session = run.entities.get("ses")
    return sorted(files, key=lambda f: (f.entities.get("ses") != session, "ses" in f.entities))
