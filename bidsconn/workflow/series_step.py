"""The first step of a unit: make its region series and write them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.global_signal import GLOBAL_KEY, in_any, regressed
from bidsconn.dataset.runs import Run, Unit
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import INPUT_PREFIX, Output
from bidsconn.derivatives.tables import Table
from bidsconn.derivatives.writer import fingerprint, write_step
from bidsconn.errors import Excluded, listing
from bidsconn.methods.options import values_of
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.preproc.template import require_template
from bidsconn.settings import Settings
from bidsconn.signals import pipeline
from bidsconn.signals.extraction import Extraction
from bidsconn.signals.networks import listed_networks
from bidsconn.signals.nuisance import strategy
from bidsconn.signals.regions import RegionSet
from bidsconn.timeseries import Event, TimeSeries

_REGION_COLUMNS = {
    "name": "Region",
    **{axis: f"Centre of the region, {axis} in mm" for axis in "xyz"},
    "coverage": "Share of the region with usable data",
    "voxels": "Voxels or vertices that were averaged",
    "missing": "Why the region is n/a in this run",
}
_VOLUME_COLUMNS = {
    "censored": "1 when the volume is not used",
    "framewise_displacement": "Head motion since the volume before, in mm",
}


@dataclass(frozen=True)
class SeriesJob:
    """All that the series of one unit depend on. ``source`` is the folder of the runs."""

    root: Path
    source: Path
    unit: Unit
    regions: RegionSet | None
    settings: Settings
    #: The template that the runs need, if any, as the command found it.
    template: str | None = None

    @property
    def entities(self) -> dict[str, str]:
        """The unit's entities in the output."""
        return {**self.unit.entities, "atlas": self._atlas}

    @property
    def _atlas(self) -> str:
        return self.regions.label if self.regions else self.unit.runs[0].atlas or "table"

    def made_with(self) -> dict[str, Any]:
        """The settings that shape the series, spelled so that equal effects compare equal."""
        kind, settings = self.unit.runs[0].kind, self.unit.runs[0].suited(self.settings)
        values = values_of(settings, "series", sections=["", *["raw"] * (kind == "raw")])
        values["regions"] = (
            f"{self._atlas} ({self.regions.digest})" if self.regions else self._atlas
        )
        values["denoise"] = strategy(settings, kind)
        return values | ({"template": self.template} if self.template else {})

    def digest(self) -> str:
        """The fingerprint of the inputs and settings."""
        runs = [
            [dict(run.entities), run.tr, dict(run.metadata), [_identity(p) for p in run.files]]
            + [run.start, run.cut] * (run.events is not None)
            + list(run.joints)
            for run in self.unit.runs
        ]
        inputs = self.settings.named("inputs") if self.unit.runs[0].kind == "table" else ()
        return fingerprint(self.made_with(), runs, sorted(inputs), self._networks())

    def _networks(self) -> Mapping[str, str]:
        """For a table's columns, only a table that the user names can tell."""
        given = self.settings.regions
        if self.regions is None and not (given or "").endswith((".tsv", ".csv")):
            return {}
        return listed_networks(given, self.settings.space)

    def run(self, record: Mapping[str, Any]) -> Output:
        """Extract and write every run. The unit is excluded when too little of it is usable."""
        if self.template:
            require_template(self.template)
        kept, reasons = self._extract()
        files: dict[Path, Table | bytes] = {}
        for run, extraction in kept:
            files |= self._files(run, extraction)
        record = {**record, "Runs": [self._entities_of(run) for run, _ in kept]}
        if kept:
            record |= self._summary(kept, reasons)
        else:
            record |= {"Status": "excluded", "Reason": " ".join(reasons)}
        events = {
            names.events(self.root, run.entities): _events(extraction.series)
            for run, extraction in kept
            if extraction.series.events
        }
        shared = {"Settings": self.made_with()}
        return write_step(self.root, self.entities, record, files, shared, unlisted=events)

    def _extract(self) -> tuple[list[tuple[Run, Extraction]], list[str]]:
        kept, reasons = [], []
        inputs, cache = self.settings.named("inputs"), self.root / names.TRANSFORMS
        for run in self.unit.runs:
            try:
                made = pipeline.extract(
                    run, self.regions, self.settings, inputs=inputs, cache=cache
                )
                kept.append((run, made))
            except Excluded as error:
                reasons.append(str(error))
        return kept, reasons

    def _summary(self, kept: list[tuple[Run, Extraction]], reasons: list[str]) -> dict[str, Any]:
        extractions = [extraction for _, extraction in kept]
        series = TimeSeries.join([extraction.series for extraction in extractions])
        tr = kept[0][0].tr
        motion = np.concatenate([[] if e.motion is None else e.motion for e in extractions])
        edge = low_pass_edge(series) if series.valid.any() else None
        missing = [
            name for name, has in zip(series.regions, series.present, strict=True) if not has
        ]
        warnings = [w for run, e in kept for w in (*run.warnings, *e.warnings)]
        warnings += [f"A run was left out. {reason}" for reason in reasons]
        summary = {
            "Kind": kept[0][0].kind,
            "Regions": series.regions,
            "MissingRegions": missing,
            "RepetitionTime": tr,
            "Volumes": len(series.valid),
            "UsableVolumes": int(series.valid.sum()),
            "MeanFramewiseDisplacement": np.nanmean(motion) if np.isfinite(motion).any() else None,
            "LowPassHz": edge and round(edge / tr, 6),
            GLOBAL_KEY: in_any(self._lost_global_signal(*pair) for pair in kept),
            "TimeAxisBroken": any(e.metadata.get("TimeAxisBroken") for e in extractions),
            "MethodsText": extractions[0].metadata.get("MethodsText", ""),
            "References": extractions[0].metadata.get("References", []),
            "Warnings": list(dict.fromkeys(warnings)),
        }
        if reason := _too_little(series, missing, self.settings.min_volumes):
            summary |= {"Status": "excluded", "Reason": reason}
        return summary

    def _lost_global_signal(self, run: Run, extraction: Extraction) -> bool | None:
        """A table without confounds is taken to have lost what the settings name."""
        names = [*extraction.metadata["ConfoundRegressors"], *self.settings.regressors]
        return self.settings.global_signal or regressed(run, names)

    def _entities_of(self, run: Run) -> dict[str, str]:
        return {**run.entities, "atlas": self._atlas}

    def _files(self, run: Run, extraction: Extraction) -> dict[Path, Table | bytes]:
        series, entities = extraction.series, self._entities_of(run)
        sources = {"Sources": [self._uri(path) for path in run.files]}
        volumes = pd.DataFrame({"censored": ~series.valid})
        volumes["framewise_displacement"] = (
            np.nan if extraction.motion is None else extraction.motion
        )
        inputs = {INPUT_PREFIX + name: values for name, values in series.inputs.items()}
        events = zip(Event._fields[:4], zip(*series.events, strict=True), strict=False)
        regions, described = extraction.regions, _REGION_COLUMNS
        if networks := self._networks():
            regions = regions.assign(network=regions["name"].map(networks))
            described = described | {"network": "The region's network in the atlas's table"}
        tables = {
            names.SERIES: Table(
                pd.DataFrame(series.values, columns=list(series.regions)),
                "A column for every region and a row for every volume. A row of n/a is a censored "
                "volume, and a column of n/a is a missing region.",
                metadata={
                    **extraction.metadata,
                    GLOBAL_KEY: self._lost_global_signal(run, extraction),
                    "RepetitionTime": run.tr,
                    "SamplingFrequency": 1 / run.tr,
                    "Units": "arbitrary",
                    "Events": dict(events),
                    "Warnings": [*run.warnings, *extraction.warnings],
                    **sources,
                },
            ),
            names.REGIONS: Table(
                regions, "Where each region lies, and its coverage.", described, sources
            ),
            names.VOLUMES: Table(
                pd.concat([volumes, pd.DataFrame(inputs)], axis=1) if inputs else volumes,
                "Censoring, head motion and ready task regressors, a row for every volume.",
                _VOLUME_COLUMNS | dict.fromkeys(inputs, "A task regressor from the input table"),
                sources,
            ),
        }
        return {names.path(self.root, entities, tail): table for tail, table in tables.items()} | {
            names.path(self.root, entities, f"desc-{what}_figure", ".png"): picture
            for what, picture in extraction.pictures.items()
        }

    def _uri(self, path: Path) -> str:
        if path.is_relative_to(self.source):
            return f"bids:source:{path.relative_to(self.source).as_posix()}"
        return path.absolute().as_uri()


def _events(series: TimeSeries) -> Table:
    """Events beside the series make the output a time-series dataset."""
    rows = pd.DataFrame(series.events).rename(columns={"amplitude": "modulation"})
    columns = {"trial_type": "Condition", "modulation": "Amplitude of the event"}
    return Table(rows[["onset", "duration", *columns]], "The run's events.", columns)


def _too_little(series: TimeSeries, missing: list[str], min_volumes: int) -> str | None:
    usable = int(series.valid.sum())
    if usable < min_volumes:
        return (
            f"Only {usable} of {len(series.valid)} volumes are usable, fewer than "
            f"--min-volumes {min_volumes}."
        )
    if series.present.sum() < 2:
        return f"Fewer than two regions have data; missing: {listing(missing)}."
    return None


def _identity(path: Path) -> list[Any]:
    """A table is known by its content; an image, too large to read for that, by size and time."""
    if path.name.endswith((".nii", ".nii.gz", ".img")):
        status = path.stat()
        return [path.name, status.st_size, status.st_mtime_ns]
    with path.open("rb") as file:
        return [path.name, hashlib.file_digest(file, "sha256").hexdigest()]
