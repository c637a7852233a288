"""One unit from its inputs to its networks, skipping whatever is already finished."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsconn.derivatives import names
from bidsconn.derivatives.compact import expand_unit, pack_unit
from bidsconn.derivatives.origin import ORIGIN, Dataset
from bidsconn.derivatives.reader import Analysis, Output, archive_of
from bidsconn.derivatives.writer import (
    fingerprint,
    finished,
    previous,
    remove_step,
    write_record,
)
from bidsconn.errors import DataError, Excluded, OutputError
from bidsconn.methods.base import Context, Mapper, Result
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.timeseries import TimeSeries
from bidsconn.workflow.fit_step import fit_settings, write_fit
from bidsconn.workflow.outcomes import Outcome, record_failure, seed_for
from bidsconn.workflow.series_step import SeriesJob


@dataclass(frozen=True)
class UnitJob:
    """The work on one unit. ``requested`` is what the user set, for the group level to learn."""

    series: SeriesJob
    methods: tuple[str, ...]
    requested: Mapping[str, Any]
    dataset: Dataset


def run_unit(job: UnitJob, mapper: Mapper = map) -> list[Outcome]:
    """Make the series, then fit each method. Only an unwritable output raises."""
    root, entities = job.series.root, job.series.entities
    outcomes = [attempt(root, entities, lambda: _series(job))]
    base = previous(root, entities)
    if base is None or not base.done:
        return outcomes
    unit = Analysis(base, {})
    # Methods get the series as written, so that a resumed run equals an unbroken one.
    load = functools.cache(unit.series)
    for name in job.methods:
        fit = functools.partial(_fit, job, unit, load, name, mapper)
        outcomes.append(attempt(root, {**entities, "model": name}, fit))
    return outcomes


def attempt(root: Path, entities: Mapping[str, str], step: Callable[[], Outcome]) -> Outcome:
    """Run a step, and record its failure instead of raising it."""
    try:
        return step()
    except OutputError:
        raise
    except Exception as error:
        return record_failure(root, entities, error)


def _series(job: UnitJob) -> Outcome:
    root, entities, digest = job.series.root, job.series.entities, job.series.digest()
    _take_form(job.series)
    output = None if job.series.settings.overwrite else finished(root, entities, digest)
    kept = output is not None
    origin = job.dataset.record(run.path for run in job.series.unit.runs)
    notes = {"Requested": job.requested, ORIGIN: origin}
    if output is None:
        output = job.series.run({"Fingerprint": digest, **notes})
    elif any(output.record.get(key) != note for key, note in notes.items()):
        output = write_record(root, entities, {**output.record, **notes})
    _drop_outdated(output)
    return Outcome.of(output, kept=kept)


def _take_form(job: SeriesJob) -> None:
    """A compact unit stays so unless it is overwritten: a forgotten flag must not fill a quota."""
    if job.settings.outputs == "compact":
        pack_unit(
            job.root, job.entities, lambda n: get_method(n).group_columns if n in NAMES else None
        )
    elif job.settings.overwrite and (held := archive_of(job.root, job.entities)):
        with contextlib.suppress(DataError):  # what is damaged is made anew
            expand_unit(job.root, held)
        held.unlink(missing_ok=True)


def _drop_outdated(base: Output) -> None:
    """Remove results that describe other series than those now on disk."""
    for name in NAMES:
        fit = previous(base.root, {**base.entities, "model": name})
        if fit and fit.files and fit.record.get("BaseFingerprint") != base.record["Fingerprint"]:
            remove_step(fit)


def _fit(
    job: UnitJob, unit: Analysis, load: Callable[[], TimeSeries], name: str, mapper: Mapper
) -> Outcome:
    method, settings, base = get_method(name), job.series.settings, unit.base
    entities = {**base.entities, "model": name}
    digest = fingerprint(base.record["Fingerprint"], fit_settings(method, settings), settings.seed)
    if not settings.overwrite and (output := finished(base.root, entities, digest)):
        return Outcome.of(output, kept=True)
    assert method.fit_unit is not None
    context = Context(settings, seed_for(settings.seed, names.stem(entities)), mapper)
    result: Result | str
    try:
        result = method.fit_unit(load().drop_missing(), context)
    except Excluded as error:
        result = str(error)
    return Outcome.of(write_fit(unit, method, result, settings, digest))
