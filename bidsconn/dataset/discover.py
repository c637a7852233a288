"""From a folder and the settings to a plan: the units to analyse, and every problem."""

import collections
from collections.abc import Iterable
from pathlib import Path

from bidsconn.dataset.associated import Companions
from bidsconn.dataset.entities import RUN, SCAN, Named, label_of, only
from bidsconn.dataset.filters import make_filters
from bidsconn.dataset.parts import with_hemispheres, with_volumes
from bidsconn.dataset.patterns import Pattern
from bidsconn.dataset.pipelines import layout_of, why_no_runs
from bidsconn.dataset.runs import Plan, Problem, Unit
from bidsconn.dataset.scans import Catalogue, asked_subjects, open_catalogue
from bidsconn.dataset.selection import choose_images, choose_tables, grouped, one_per_scan
from bidsconn.dataset.sidecars import merged
from bidsconn.dataset.sources import given_folder
from bidsconn.dataset.validation import Faults, check_joinable, checked_run
from bidsconn.errors import (
    Excluded,
    MissingInputError,
    NothingSelectedError,
    UsageError,
    listing,
    suggest,
)
from bidsconn.settings import Settings

#: What may differ between the runs of one unit.
_WITHIN_UNIT = ("dir", "run", "echo")
_FOUND = {
    "preprocessed": "Reading preprocessed images from {}.",
    "normalised": "Reading normalised images from {}; unless --space or their names say otherwise, "
    "they are taken to be in MNI space.",
    "table": "Reading tables of region series from {}.",
    "raw": "Reading raw images from {}, to be preprocessed here. fMRIPrep is preferable: "
    "--derivatives names a folder of its full output.",
}


def discover(bids_dir: Path, settings: Settings, *, output_dir: Path | None = None) -> Plan:
    """Find and check the runs that the settings select.

    What a subject gets does not depend on who else is asked for. The files of ``output_dir`` are
    never taken as input.

    Raises
    ------
    MissingInputError, NothingSelectedError, UsageError
        Only when nothing can go on. The faults of single units are the plan's ``problems``.
    """
    catalogue = open_catalogue(bids_dir, settings, output_dir)
    planner = _Planner(catalogue, bids_dir, settings)
    asked = asked_subjects(settings)
    raw = catalogue.source.raw
    for tree in filter(None, (catalogue.source.tree, raw)):
        tree.whole = not asked
    for subject in asked or sorted(catalogue.subjects().union(raw.subjects() if raw else ())):
        planner.add(subject, asked=bool(asked))
    return planner.plan()


class _Planner:
    """Gathers units, problems and notes, subject by subject."""

    def __init__(self, catalogue: Catalogue, bids_dir: Path, settings: Settings) -> None:
        self.catalogue, self.source, self.settings = catalogue, catalogue.source, settings
        self.filters = make_filters(settings)
        pattern = None
        if settings.confounds_pattern:
            base = given_folder(bids_dir, settings.derivatives)
            pattern = Pattern(settings.confounds_pattern, base, "--confounds-pattern")
            pattern.require("subject")
        self.companions = Companions(catalogue, self.filters, pattern)
        self.units: list[Unit] = []
        self.problems: list[Problem] = []
        self.notes = set(self.source.notes)
        if pattern and self.source.layout == "raw":
            self.notes.add("--confounds-pattern is not used: raw runs get their confounds here.")
        self.ignored: list[str] = []
        self.unknown: list[str] = []
        self.unselected: list[str] = []
        self.seen: dict[str, set[str]] = collections.defaultdict(set)

    def add(self, subject: str, *, asked: bool) -> None:
        if not subject or label_of("sub", subject) != subject:
            self.ignored.append(f"sub-{subject}")
            return
        faults = Faults()
        with faults.gathering():
            self.ignored += [path.name for path in self.catalogue.misnamed(subject)]
            files = self.catalogue.candidates(subject)
            if not files:
                self._absent(subject, asked=asked)
                return
            for file in files:
                for key, label in file.entities.items():
                    self.seen[key].add(label)
            selected = self._selected(files)
            if not selected:
                self.unselected.append(subject)
            shared = tuple(key for key in SCAN if key not in _WITHIN_UNIT)
            for group in grouped(selected, shared):
                self._add_group(group, only(group[0].entities, shared))
        self.problems += [Problem({"sub": subject}, error) for error in faults]

    def plan(self) -> Plan:
        if self.seen:
            self.filters.check_names(self.seen, self.settings.bids_filter_file)
        errors = [problem.error for problem in self.problems]
        if not self.units and all(isinstance(e, UsageError | NothingSelectedError) for e in errors):
            raise errors[0] if errors else self._nothing_selected()
        notes = [_FOUND[self.source.layout].format(self.source.tree.root), *sorted(self.notes)]
        if self.ignored:
            notes.append(self._ignored())
        if self.unselected:
            notes.append(f"The filters select no run of subjects {listing(self.unselected)}.")
        for key, labels in self.filters.labels.items():
            if unmatched := sorted(filter(None, labels - self.seen[key])):
                notes.append(f"No run is labelled {listing(f'{key}-{x}' for x in unmatched)}.")
        absent = [
            Problem({"sub": label}, MissingInputError(self._no_subject(label)))
            for label in self.unknown
        ]
        problems = (*self.problems, *absent)
        return Plan(self.source.tree.root, tuple(self.units), problems, tuple(notes))

    def _selected(self, files: Iterable[Named]) -> list[Named]:
        """Phase, real and imaginary images are no BOLD runs."""
        return [
            f for f in files if f.entities.get("part", "mag") == "mag" and self.filters.keeps(f)
        ]

    def _absent(self, subject: str, *, asked: bool) -> None:
        """A subject without runs is listed when the raw dataset has some that are selected."""
        tree, raw = self.source.tree, self.source.raw
        if not self.catalogue.fields and (cause := why_no_runs(tree.files(subject))):
            raise (MissingInputError if asked else Excluded)(
                f"sub-{subject} has no run in {tree.root}. {cause}"
            )
        scanned = [f for f in raw.files(subject) if layout_of(f) == "raw"] if raw else []
        if any(self.filters.keeps_labels(file) for file in scanned):
            fix = f"in {tree.root}. Preprocess this subject like the others."
            if self.catalogue.fields:
                fix = (
                    "that --bold-pattern matches. Check that its files are named like the others'."
                )
            raise (MissingInputError if asked else Excluded)(
                f"sub-{subject} has raw runs but none {fix}"
            )
        known = tree.has(subject) or (raw and raw.has(subject))
        (self.unselected if known else self.unknown).append(subject)

    def _add_group(self, files: list[Named], entities: dict[str, str]) -> None:
        """Add the runs of one subject, session, task and acquisition."""
        faults, chosen = Faults(), []
        with faults.gathering():
            if self.source.layout == "table":
                files = choose_tables(files, self.settings, self.notes)
            elif self.source.layout != "raw":
                files = with_hemispheres(with_volumes(files) if self.catalogue.fields else files)
                files = choose_images(files, self.settings, self.notes)
            chosen = one_per_scan(files, self._echo_time, self.notes)
        self.problems += [Problem(entities, error) for error in faults]
        if self.settings.per_run:
            for file in chosen:
                self._add_unit([file], only(file.entities, RUN))
        elif chosen:
            shared = tuple(key for key in RUN if key not in _WITHIN_UNIT)
            self._add_unit(chosen, only(chosen[0].entities, shared))

    def _add_unit(self, files: list[Named], entities: dict[str, str]) -> None:
        faults, runs = Faults(), []
        for file in files:
            with faults.gathering():
                runs.append(checked_run(file, self.companions, self.settings, faults))
        if not faults:
            with faults.gathering():
                check_joinable(runs, self.settings)
        self.problems += [Problem(entities, error) for error in faults]
        if not faults:
            self.units.append(Unit(entities, tuple(runs)))
            if runs[0].denoised and runs[0].suited(self.settings) is not self.settings:
                by, left = runs[0].denoised
                removed = f"only {listing(left)} and drifts are" if left else "nothing is"
                self.notes.add(f"The images were denoised by {by}, so {removed} removed.")

    def _echo_time(self, file: Named) -> float | None:
        value = merged(self.companions.sidecars(file)).get("EchoTime")
        return value if isinstance(value, float) else None

    def _ignored(self) -> str:
        return f"Left out, since a BIDS label has only letters and digits: {listing(self.ignored)}."

    def _no_subject(self, label: str) -> str:
        hint = suggest(label, sorted(self.catalogue.subjects()))
        if self.catalogue.fields:
            return f"--bold-pattern matches no file of subject {label}. {hint}"
        return f"There is no sub-{label} in {self.source.tree.root}. {hint}"

    def _nothing_selected(self) -> NothingSelectedError:
        if self.unknown:
            return NothingSelectedError(self._no_subject(self.unknown[0]))
        if self.ignored and not self.seen:
            return NothingSelectedError(self._ignored())
        there = [f"{k}: {listing(sorted(v))}" for k, v in self.seen.items() if v and k != "sub"]
        return NothingSelectedError(
            f"{self.source.tree.root}: no run of subjects {listing(self.unselected)} is selected. "
            + (
                f"Their runs have {'; '.join(there)}. Check the filters."
                if there
                else "They have none."
            )
        )
