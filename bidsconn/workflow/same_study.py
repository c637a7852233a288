"""Whether an output folder holds the results of the study that a command was given.

Paths prove nothing: studies are moved, and containers mount them all in one place. Nor do names
and labels, which pipelines and studies share. So a few finished units stand witness. One scan
that is still there, as the same file or preprocessed anew, settles it.
"""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bidsconn.dataset.discover import discover
from bidsconn.dataset.layout import Tree
from bidsconn.dataset.participants import read_participants
from bidsconn.dataset.runs import Run
from bidsconn.derivatives import reader
from bidsconn.derivatives.description import recorded_source
from bidsconn.derivatives.origin import Dataset, Origin, sample_digest
from bidsconn.derivatives.reader import Analysis
from bidsconn.errors import BidsconnError, UsageError, listing
from bidsconn.settings import Settings
from bidsconn.signals import pipeline
from bidsconn.signals.regions import DEFAULT_REGIONS
from bidsconn.timeseries import Array, TimeSeries

#: Subjects whose files are compared, and those whose series are, when no file is the same.
_WITNESSES, _EXTRACTED = 24, 4
#: Bounds of :func:`likeness`. Two people who watch one film reach up to the lower; a scan that is
#: band-passed and loses its global signal mostly stays above the upper.
_UNLIKE, _ALIKE = 0.25, 0.4
_FEWEST_VOLUMES = 20
_SESSION = ("ses", "task")


def check_same_study(dataset: Dataset, settings: Settings, *, images: bool = True) -> None:
    """Refuse a dataset other than that of the results. Only tables are read unless ``images``."""
    root = dataset.output_dir
    if settings.same_study or not root.is_dir():
        return
    witnesses = []
    for units in itertools.islice(_finished_subjects(root), _WITNESSES):
        if any(_is_unchanged(dataset, unit) for unit in units):
            return
        witnesses.append(units[0])
    if witnesses and (evidence := _against(dataset, witnesses, settings, images=images)):
        raise UsageError(
            f"OUTPUT_DIR {root} holds the results of another study than {dataset.bids_dir}: "
            f"{evidence}. Nothing was changed. Give each study its own OUTPUT_DIR. If this is the "
            "same study, with its files replaced or only some at hand, add --same-study."
        )


def likeness(first: Array, second: Array) -> float:
    """Near 1 for two (volumes, regions) versions of a scan, and near 0 for two scans.

    It is the correlation of each region with its best match, beyond what the series reach when
    one is turned in time. They are aligned at the end, since pipelines cut the start.
    """
    count = min(len(first), len(second))
    few, many = sorted((_scores(first[-count:]), _scores(second[-count:])), key=np.size)
    if count < _FEWEST_VOLUMES or not few.size:
        return np.nan
    shifts = (0, count // 4, count // 2, -(count // 4))
    best, *turned = (np.abs(np.roll(few, k, axis=0).T @ many).max(axis=1).mean() for k in shifts)
    chance = min(turned)
    return float((best - chance) / max(1 - chance, 1e-9))


def _scores(values: Array) -> Array:
    """The varying columns, centred and of length 1, with 0 for a censored volume."""
    known = ~np.isnan(values)
    centred = np.nan_to_num(values - np.nansum(values, axis=0) / known.sum(axis=0).clip(1))
    size = np.linalg.norm(centred, axis=0)
    return np.asarray(centred[:, size > 0] / size[size > 0])


def _finished_subjects(root: Path) -> Iterator[list[Analysis]]:
    """Each subject's finished units, lazily: an array job must not read the whole folder."""
    for subject in Tree(root).subjects():
        if units := [unit for unit in reader.readable_units(root, subject) if unit.base.done]:
            yield units


def _is_unchanged(dataset: Dataset, unit: Analysis) -> bool:
    found = dataset.find(Origin.of(unit))
    return any(digest and sample_digest(path) == digest for path, digest in found)


def _against(
    dataset: Dataset, witnesses: Sequence[Analysis], settings: Settings, *, images: bool
) -> str | None:
    """What shows the dataset to be another study, given that none of its files is known."""
    others = {_subject(unit) for unit in witnesses if _is_replaced(dataset, unit)}
    offered = ((unit, _runs_of(dataset, unit, settings, images=images)) for unit in witnesses)
    for unit, runs in itertools.islice((pair for pair in offered if pair[1]), _EXTRACTED):
        same = _is_same_scan(unit, runs, settings)
        if same:
            return None
        # With digests on record, none of the subject's runs is one of the earlier files.
        if same is False or any(Origin.of(unit).files.values()):
            others.add(_subject(unit))
    then = Origin.of(witnesses[0]).study
    # The group level may be given the raw dataset of the derivative that was analysed.
    if images and then and dataset.name and then != dataset.name:
        return f"they are of the dataset {then!r}, and this one is named {dataset.name!r}"
    source = dataset.source or dataset.bids_dir
    if len(witnesses) == 1 and recorded_source(dataset.output_dir) == source.absolute().as_uri():
        return None  # the scan of a single subject was replaced or removed
    if others:
        return f"they were made from other scans of {listing(sorted(others))}"
    if _shares_nobody(dataset):
        return "none of their subjects is in this dataset or in its participants.tsv"
    return None


def _subject(unit: Analysis) -> str:
    return f"sub-{unit.base.entities['sub']}"


def _is_replaced(dataset: Dataset, unit: Analysis) -> bool:
    return any(digest and path.exists() for path, digest in dataset.find(Origin.of(unit)))


def _is_same_scan(unit: Analysis, runs: Sequence[Run], settings: Settings) -> bool | None:
    """Whether one of the runs is a version of the unit's first scan; None when unclear."""
    entities, unlike = unit.base.entities, False
    namesakes = [r for r in runs if all(r.entities.get(k) == entities.get(k) for k in _SESSION)]
    with contextlib.suppress(BidsconnError):
        old = unit.series()
        for run in namesakes or runs:
            if (new := _series_of(run, settings)) is None:
                continue
            score = likeness(old.values[old.run == 0], new.values)
            if score > _ALIKE:
                return True
            comparable = run.kind == "table" or set(old.regions) & set(new.regions)
            unlike |= bool(namesakes and comparable and score < _UNLIKE)
    return False if unlike else None


def _runs_of(dataset: Dataset, unit: Analysis, settings: Settings, *, images: bool) -> list[Run]:
    """What the dataset has under the label of the unit's subject."""
    alone = replace(settings, participant_label=(_subject(unit),), session_label=(), task_label=())
    try:
        plan = discover(dataset.bids_dir, alone, output_dir=dataset.output_dir)
    except BidsconnError:
        return []
    return [run for own in plan.units for run in own.runs if images or run.kind == "table"]


def _series_of(run: Run, settings: Settings) -> TimeSeries | None:
    if run.kind == "raw":  # it would take minutes
        return None
    with contextlib.suppress(BidsconnError), tempfile.TemporaryDirectory() as cache:
        named = replace(settings, regions=settings.regions or DEFAULT_REGIONS)  # for a quiet log
        regions = pipeline.load_regions(named, run.kind)
        return pipeline.extract(run, regions, settings, cache=Path(cache)).series
    return None


def _shares_nobody(dataset: Dataset) -> bool:
    """Whether the dataset has subjects, and none of them has results."""
    folders = filter(None, (dataset.bids_dir, dataset.source))
    members = {subject for folder in folders for subject in Tree(folder).subjects()}
    with contextlib.suppress(BidsconnError):
        members.update(read_participants(dataset.bids_dir).index)
    return bool(members) and members.isdisjoint(reader.subjects(dataset.output_dir))
