"""From a run to its denoised region series. The workflow calls only this module."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.confounds import Confounds, read_confounds
from bidsconn.dataset.events import with_events
from bidsconn.dataset.passband import LOW_PASS_KEY, stated_low_pass
from bidsconn.dataset.pipelines.own import (
    REMOVED_KEY,
    nuisance_record,
    recorded_nuisance,
    shift_record,
)
from bidsconn.dataset.runs import Run
from bidsconn.dataset.selection import NO_ATLAS
from bidsconn.dataset.timeseries import read_series
from bidsconn.errors import DataError, Excluded, UsageError, listing
from bidsconn.formats.images import open_series
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.plausibility import far_ends, odd_columns
from bidsconn.preproc.engine import require_ants
from bidsconn.preproc.pipeline import preprocess
from bidsconn.settings import Settings
from bidsconn.signals import catalogue, describe, nuisance
from bidsconn.signals.denoise import Cleaned, clean
from bidsconn.signals.extraction import Extraction
from bidsconn.signals.images import Signals, image_signals, region_table
from bidsconn.signals.nuisance import Nuisance, find_nuisance
from bidsconn.signals.placement import Flags
from bidsconn.signals.regions import DEFAULT_REGIONS, RegionSet, choose, in_space, read_regions
from bidsconn.signals.spaces import check_spaces
from bidsconn.timeseries import Array, Event, TimeSeries

logger = logging.getLogger(__name__)

#: A run with fewer degrees of freedom after denoising is of no use.
MIN_FREEDOM = 5
#: A series that varies by less than this share of its size is constant.
_FLAT = 1e-10
_TABLES = (".tsv", ".csv", ".xlsx")


@dataclass(frozen=True, eq=False)
class _Source:
    """A run's plain series, and all else that was read with them."""

    signals: Signals
    confounds: Confounds | None
    nuisance: Nuisance
    text: str
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
    metadata: dict[str, Any]
    inputs: dict[str, Array] = field(default_factory=dict)
    removed: Array | float = 0.0


def load_regions(settings: Settings, kind: str) -> RegionSet | None:
    """The selected regions for runs of one kind; None when a table's columns are the regions."""
    cutoff = nuisance.high_pass(settings, kind)
    if settings.low_pass and settings.low_pass <= cutoff:
        raise UsageError(
            f"--low-pass {settings.low_pass:g} is not above the high-pass cutoff of {cutoff:.3g} "
            "Hz, so nothing would remain. The low-pass cutoff is the upper edge of the band."
        )
    if kind == "table":
        return None
    if not settings.regions:
        logger.info(
            "Using the regions %s for the images; --regions chooses others.", DEFAULT_REGIONS
        )
    return read_regions(settings.regions or DEFAULT_REGIONS, space=settings.space).select(
        settings.select
    )


def region_names(run: Run, regions: RegionSet | None, settings: Settings) -> tuple[str, ...]:
    """The regions that a run would give. Raises what can be known without reading its voxels."""
    settings = run.suited(settings)
    if regions is None:
        try:
            series = read_series(run).series
        except Excluded:  # the unit's other runs may do
            return ()
        names, count = choose(series.regions, settings.select), len(series.valid)
    else:
        names, count = regions.names, open_series(run.image).count
        check_spaces(run, in_space(regions, run.entities.get("space")))
    cutoff = nuisance.high_pass(settings, run.kind)
    if cutoff >= 0.5 / run.tr:
        raise UsageError(
            f"--high-pass {cutoff:g} would remove everything: at a TR of {run.tr:g} s the series "
            f"end at {0.5 / run.tr:.3g} Hz. Give it in Hz; a period of 128 s is 0.0078."
        )
    if run.kind == "raw":
        require_ants()
    else:
        find_nuisance(run, read_confounds(run), settings, count)
    return names


def extract(
    run: Run,
    regions: RegionSet | None,
    settings: Settings,
    *,
    inputs: Sequence[str] = (),
    cache: Path,
) -> Extraction:
    """Make the denoised series of one run.

    Parameters
    ----------
    inputs
        Columns of a table that are task regressors, not regions. Other names are ignored.
    cache
        A folder for the transforms of raw runs.

    Raises
    ------
    Excluded
        When the run is of no use at all.
    """
    settings = run.suited(settings)
    if regions is None:
        source = _from_table(run, settings, inputs)
    else:
        source = _from_image(run, in_space(regions, run.entities.get("space")), settings, cache)
    signals, found = source.signals, source.nuisance
    valid = found.valid & ~signals.blank
    far = far_ends(np.where(valid[:, None], signals.values, np.nan))
    valid = valid & ~far
    table = signals.regions.copy()
    _check_regions(run, table)
    _check_volumes(run, valid)
    warnings = [*source.warnings, *signals.warnings, *found.warnings]
    warnings += _far_warning(run, far)
    cleaned = _denoised(run, source, valid, table, settings, warnings)
    _check_regions(run, table)

    fmriprep = source.confounds.fmriprep if source.confounds else None
    text = f"{source.text} {describe.denoising_text(settings, run.kind, fmriprep=fmriprep)}"
    text += found.excursion.text(settings)
    removed = np.round(1 - (1 - source.removed) * (1 - cleaned.removed), 6)
    censored = found.censored | {"NoData": signals.blank} | ({"FarOut": far} if far.any() else {})
    metadata = {
        **source.metadata,
        **signals.metadata,
        **(shift_record(run.start) if source.events else {}),
        **({"CutVolumes": run.cut} if run.cut else {}),
        "DenoisingStrategy": nuisance.strategy(settings, run.kind),
        "ConfoundRegressors": list(found.regressors.columns),
        "HighPassHz": nuisance.high_pass(settings, run.kind) or None,
        **_low_pass(run, source, valid, settings),
        "CensoredVolumes": {why: int(flags.sum()) for why, flags in censored.items()},
        "MaxTranslationMm": found.excursion.translation,
        "MaxRotationDegrees": found.excursion.rotation,
        "UsableVolumes": int(valid.sum()),
        "DegreesOfFreedom": cleaned.freedom,
        REMOVED_KEY: removed.tolist(),
        "MethodsText": text,
        "References": describe.references(text),
    }
    series = TimeSeries.from_array(
        cleaned.values,
        regions=list(table["name"]),
        tr=run.tr,
        valid=valid,
        events=source.events,
        inputs=source.inputs,
    )
    starts = {0: run.start.seconds} if run.start else {}
    series = replace(series, low_pass=metadata[LOW_PASS_KEY], removed=removed, start_times=starts)
    return Extraction(series, table, found.motion, metadata, tuple(warnings), signals.pictures)


def _from_table(run: Run, settings: Settings, inputs: Sequence[str]) -> _Source:
    read = read_series(run)
    whole, warnings = read.series, list(read.warnings)
    ready = {name: whole.values[:, i] for i, name in enumerate(whole.regions) if name in inputs}
    names = [name for name in choose(whole.regions, settings.select) if name not in ready]
    names = _without_labels(run, whole.select(names), settings, warnings)
    if not names:
        raise DataError(f"{run.path} has no regions, only the task inputs {listing(ready)}.")
    series = whole.select(names)
    missing = np.where(series.present, "", "n/a in the table")
    table = region_table(
        names, _known_centres(run, names, settings, warnings), np.nan, np.nan, missing
    )
    confounds = read_confounds(run)
    found = find_nuisance(run, confounds, settings, len(series.valid))
    found.excursion.check(run, settings)
    left_in = recorded_nuisance(run.metadata, len(series.valid), run.path)
    return _Source(
        Signals(series.values, table, ~series.valid),
        confounds,
        found,
        f"The series of {len(names)} regions were read from tables.",
        series.events,
        (*warnings, *_not_applied(settings, "tables", "scale_radius")),
        {"TimeAxisBroken": read.time_axis_broken, **nuisance_record(left_in)},
        ready,
        series.removed,
    )


def _without_labels(
    run: Run, series: TimeSeries, settings: Settings, warnings: list[str]
) -> list[str]:
    """Flags and codes of conditions are no regions, unless ``--select`` spells them out."""
    odd = [series.regions[i] for i, kind in odd_columns(series.values).items() if kind == "label"]
    if labels := [name for name in odd if name not in settings.select]:
        warnings.append(
            f"{run.path.name}: {listing(map(repr, labels))} holds only a few whole numbers, and is "
            "no region. Name a task regressor in usem.inputs, and write n/a in censored rows."
        )
    return [name for name in series.regions if name not in labels]


def _known_centres(run: Run, names: list[str], settings: Settings, warnings: list[str]) -> Array:
    """For a table, ``--regions`` can only say where its columns lie."""
    centres: dict[str, Any] = {}
    given = settings.regions or ""
    if catalogue.canonical(given) in catalogue.COORDINATE_SETS or given.endswith(_TABLES):
        known = read_regions(given)
        centres = dict(zip(known.names, getattr(known.geometry, "centres", ()), strict=True))
        if not centres.keys() & set(names):
            warnings.append(f"--regions {known.label} was not used: the columns are the regions.")
    elif catalogue.canonical(given) and run.atlas in (None, NO_ATLAS):
        warnings.append(f"--regions {given} was not used: the columns are the regions.")
    return np.array([centres.get(name, (np.nan,) * 3) for name in names])


def _not_applied(settings: Settings, what: str, *more: str) -> list[str]:
    return [
        f"--{name.replace('_', '-')} was not applied, since the runs are {what}."
        for name in ("smoothing", "grey_matter", *more)
        if getattr(settings, name)
    ]


def _from_image(run: Run, regions: RegionSet, settings: Settings, cache: Path) -> _Source:
    warnings = [*regions.warnings, *check_spaces(run, regions)]
    warnings += _not_applied(settings, "surface series") if run.kind == "cifti" else []
    count, raw = open_series(run.image).count, None
    text = describe.regions_text(regions, settings, run.kind)
    text += f" The images had been denoised by {run.denoised.by}." if run.denoised else ""
    metadata: dict[str, Any] = {"TimeAxisBroken": False}
    if run.kind == "raw":
        raw = preprocess(run, settings.raw, cache)
        text, metadata = f"{raw.text} {text}", metadata | raw.metadata
        warnings += raw.warnings
    confounds = raw.confounds if raw else read_confounds(run)
    found = find_nuisance(run, confounds, settings, count)
    found.excursion.check(run, settings)
    _check_volumes(run, found.valid)
    signals = image_signals(run, regions, settings, found.valid, raw)
    if signals.blank.any():
        warnings.append(
            f"{run.path.name}: {signals.blank.sum()} volumes are censored because the regions are "
            "all 0 or NaN there."
        )
    timed, doubts = with_events(TimeSeries.from_array(np.zeros((count, 1))), run)
    return _Source(signals, confounds, found, text, timed.events, (*warnings, *doubts), metadata)


def _far_warning(run: Run, far: Flags) -> list[str]:
    return [
        f"{run.path.name}: the volumes {listing(np.flatnonzero(far) + 1)} lie far outside the rest "
        "in most regions, and are censored. Check that they are volumes: delete a row of labels or "
        "sums, and set --dummy-scans for those before the steady state."
    ] * bool(far.any())


def _low_pass(run: Run, source: _Source, valid: Flags, settings: Settings) -> dict[str, Any]:
    """The lower of our cutoff and the one that the run came with, if it takes anything away.

    Regressors that were not filtered fill the empty band again, and hide a filter that nobody
    stated. So it is sought in the series as given.
    """
    cutoffs = (settings.low_pass, stated_low_pass(run.metadata))
    known = min((hertz for hertz in cutoffs if hertz and 2 * run.tr * hertz < 1), default=None)
    if source.nuisance.regressors.shape[1]:
        given = TimeSeries.from_array(source.signals.values, tr=run.tr, valid=valid, low_pass=known)
        edge = low_pass_edge(given) if given.valid.any() else None
        if edge and not (known and np.isclose(edge, known * run.tr)):
            return {LOW_PASS_KEY: round(edge / run.tr, 6), "LowPassSource": "spectrum"}
    return {LOW_PASS_KEY: known}


def _band(run: Run, settings: Settings) -> float:
    return min(1.0, 2 * run.tr * (settings.low_pass or np.inf))


def _denoised(
    run: Run,
    source: _Source,
    valid: Flags,
    table: pd.DataFrame,
    settings: Settings,
    warnings: list[str],
) -> Cleaned:
    """The clean series; regions that are left flat are marked in ``table``."""
    plain = np.where(table["missing"] == "", source.signals.values, 0)
    regressors, band = source.nuisance.regressors.to_numpy(float), _band(run, settings)
    if settings.low_pass and band == 1:
        warnings.append(
            f"--low-pass {settings.low_pass:g} was not applied: at a TR of {run.tr:g} s the series "
            f"end at {0.5 / run.tr:.3g} Hz."
        )
    cleaned = clean(plain, regressors, valid, band=band)
    left = (
        f"{run.path.name}: {cleaned.freedom} degrees of freedom remain of {len(valid)} volumes, "
        f"after censoring {(~valid).sum()} and removing {regressors.shape[1]} regressors"
        + " and the low-pass filter's band"
        * (band < 1)
    )
    if cleaned.freedom < min(MIN_FREEDOM, valid.sum()):
        raise Excluded(f"{left}. Censor less, or use fewer regressors (--regressors).")
    if cleaned.freedom < band * valid.sum() / 2 or valid.mean() < 0.5:
        warnings.append(f"{left}. The estimates are less certain than the run's length suggests.")

    least = _FLAT * np.abs(plain[valid]).max(axis=0)
    flat = {
        "constant": np.ptp(plain[valid], axis=0) <= least,
        "nothing left after denoising": np.ptp(cleaned.values[valid], axis=0) <= least,
    }
    for reason, flags in flat.items():
        table.loc[flags & (table["missing"] == ""), "missing"] = reason
    return replace(cleaned, values=np.where(table["missing"] == "", cleaned.values, np.nan))


def _check_volumes(run: Run, valid: Flags) -> None:
    if valid.sum() < 3:
        raise Excluded(
            f"{run.path.name}: {(~valid).sum()} of {len(valid)} volumes are censored, and too few "
            "remain. Check --fd-threshold and --dummy-scans."
        )


def _check_regions(run: Run, table: pd.DataFrame) -> None:
    if (table["missing"] != "").all():
        raise Excluded(
            f"{run.path.name}: no region has data ({listing(dict.fromkeys(table['missing']))}). "
            "Check that the regions and the run are in one space."
        )
