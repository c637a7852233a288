"""Plain region series from an image: a volume, a CIFTI series or a raw run."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, listing
from bidsconn.formats.images import open_series
from bidsconn.formats.nifti import Grid, Image, open_image
from bidsconn.preproc.pipeline import BRAIN_VOLUMES, Preprocessed
from bidsconn.preproc.template import GRID, load_template
from bidsconn.preproc.volume import Volume
from bidsconn.settings.series import SeriesSettings
from bidsconn.signals.atlases import Maps
from bidsconn.signals.averaging import Averages, Scan, average, overlap
from bidsconn.signals.cifti import Parcels
from bidsconn.signals.placement import Flags, Placement, Weights
from bidsconn.signals.regions import RegionSet
from bidsconn.signals.spaces import on_own_grid
from bidsconn.signals.spheres import Spheres
from bidsconn.timeseries import Array

GREY_MATTER_PROBABILITY = 0.5


@dataclass(frozen=True, eq=False)
class Signals:
    """Series before denoising. ``regions`` is the table of an Extraction."""

    values: Array
    regions: pd.DataFrame
    blank: Flags
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    pictures: Mapping[str, bytes] = field(default_factory=dict)


def image_signals(
    run: Run, regions: RegionSet, settings: SeriesSettings, valid: Flags, raw: Preprocessed | None
) -> Signals:
    """Place the regions on a run and average them. ``raw`` is for a run of that kind."""
    image, warnings = open_series(run.image), list[str]()
    factor, metadata = _scaling(run, regions, settings, raw, warnings)
    geometry = regions.geometry
    if isinstance(geometry, Spheres):
        geometry = geometry.scaled(factor)
    if isinstance(geometry, Parcels):
        weights, scan = geometry.place(image), Scan(image.maps)
    elif raw:
        weights = geometry.place(Placement(image.grid, None if on_own_grid(run, regions) else raw))
        scan = Scan(raw.read, image.grid, raw.brain, timing=raw.timing)
    else:
        weights = _on_grid(geometry, regions.content, image.grid)
        brain = _resampled(run.mask, image.grid) > 0 if run.mask else None
        scan = Scan(image.volumes, image.grid, brain)
    if settings.grey_matter and scan.grid:
        scan = replace(scan, tissue=_grey_matter(run, image, raw, warnings))

    chosen, jointly = weights.take(regions.rows), isinstance(geometry, Maps)
    found = average(
        scan, weights if jointly else chosen, valid, jointly=jointly, fwhm=settings.smoothing or 0
    )
    if jointly:
        rows = list(regions.rows)
        found = Averages(found.values[:, rows], found.blank, found.coverage[rows], found.used[rows])
    table = _table(regions, chosen, found, settings)
    if not jointly and overlap(found.used):
        warnings.append(_overlaps(found, table))
    pictures = {"registration": raw.picture(chosen.matrix)} if raw else {}
    return Signals(found.values, table, found.blank, metadata, tuple(warnings), pictures)


@functools.lru_cache(maxsize=2)
def _on_grid(geometry: Any, content: str, grid: Grid) -> Weights:
    """Runs on one grid share their weights; ``content`` tells an edited atlas from the old one."""
    weights: Weights = geometry.place(Placement(grid))
    return weights


def _resampled(path: Path, grid: Grid, *, linear: bool = False) -> Array:
    volume = Volume.read(open_image(path))
    if volume.grid.matches(grid):
        return volume.values.ravel("F")
    return volume.at(grid.millimetres()) if linear else volume.nearest_on(grid)


def _grey_matter(run: Run, image: Image, raw: Preprocessed | None, warnings: list[str]) -> Flags:
    if run.grey_matter and not raw:
        chance = _resampled(run.grey_matter, image.grid, linear=True)
        return np.asarray(chance >= GREY_MATTER_PROBABILITY)
    warnings.append("The subject has no grey-matter map in this space, so the template's was used.")
    chance = Volume(load_template().grey_matter, GRID).at(Placement(image.grid, raw).points())
    return np.asarray(chance >= GREY_MATTER_PROBABILITY)


def _scaling(
    run: Run,
    regions: RegionSet,
    settings: SeriesSettings,
    raw: Preprocessed | None,
    warnings: list[str],
) -> tuple[float, dict[str, Any]]:
    """Beltz and Molenaar made the radius a linear proportion of the brain's volume."""
    if not settings.scale_radius:
        return 1, {}
    if not isinstance(regions.geometry, Spheres):
        warnings.append("--scale-radius was not applied, since the regions are an atlas.")
        return 1, {}
    if raw:
        volume = raw.brain_volume
    elif run.anatomy_mask:
        mask = open_image(run.anatomy_mask)
        volume = np.count_nonzero(mask.single() > 0) * mask.grid.voxel_volume / 1000
    else:
        warnings.append(
            "--scale-radius was not applied: the brain's volume is measured in "
            "anat/sub-*_desc-brain_mask.nii.gz, and this subject has none."
        )
        return 1, {}
    if not BRAIN_VOLUMES[0] <= volume <= BRAIN_VOLUMES[1]:
        raise DataError(
            f"{run.anatomy_mask or run.path} gives a brain of {volume:.0f} cm3, so the radius "
            "cannot be scaled by it. Check the mask, or pass --scale-radius 0."
        )
    factor = float(volume / settings.scale_radius)
    return factor, {"BrainVolume": float(volume), "RadiusScale": factor}


def _table(
    regions: RegionSet, weights: Weights, found: Averages, settings: SeriesSettings
) -> pd.DataFrame:
    voxels = np.diff(found.used.indptr)
    reasons = {
        "outside the field of view": weights.in_view == 0,
        "no voxel on the run's grid": np.diff(weights.matrix.indptr) == 0,
        "no usable voxel: masked, constant or NaN": found.coverage == 0,
        f"coverage under {settings.min_coverage:g}": found.coverage < settings.min_coverage,
        "no grey matter": voxels == 0,
    }
    missing = np.select(list(reasons.values()), list(reasons), "")
    return region_table(regions.names, weights.centres, found.coverage, voxels, missing)


def region_table(
    names: Any, centres: Array, coverage: Any, voxels: Any, missing: Any
) -> pd.DataFrame:
    """The ``regions`` of an Extraction."""
    columns = {"name": list(names), **dict(zip("xyz", centres.T, strict=True))}
    return pd.DataFrame(columns | {"coverage": coverage, "voxels": voxels, "missing": missing})


def _overlaps(found: Averages, table: pd.DataFrame) -> str:
    shared = (found.used @ found.used.T).tocoo()
    names, voxels = table["name"].to_numpy(), table["voxels"].to_numpy()
    pairs = [
        f"{names[a]} and {names[b]} ({count / min(voxels[a], voxels[b]):.0%})"
        for a, b, count in sorted(zip(shared.row, shared.col, shared.data, strict=True))
        if a < b
    ]
    return f"Regions overlap, and the shared voxels alone connect them: {listing(pairs, 5)}."
