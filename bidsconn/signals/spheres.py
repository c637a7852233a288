"""Regions given by coordinates: spheres and cubes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bidsconn.errors import DataError
from bidsconn.formats.limits import MAX_REGIONS, check_limit
from bidsconn.formats.tables import TextTable, check_region_names, read_table
from bidsconn.preproc.volume import NUDGE
from bidsconn.signals.placement import Flags, Placement, Weights, stack
from bidsconn.timeseries import Array

DEFAULT_RADIUS = 5.0
MAX_REACH = 50.0
MAX_COORDINATE = 500.0

_NAME = ("name", "region", "label", "roi")
_SIZES = ("radius", "side")
#: Points that fill a cube of side 2 evenly.
_LATTICE = np.indices((12, 12, 12)).reshape(3, -1) / 6 - 11 / 12


@dataclass(frozen=True)
class Spheres:
    """``reaches`` are radii, or half sides where ``cubes`` is true, in mm."""

    centres: tuple[tuple[float, ...], ...]
    reaches: tuple[float, ...]
    cubes: tuple[bool, ...]

    def scaled(self, factor: float) -> "Spheres":
        """The same centres, with every radius and side multiplied."""
        return replace(self, reaches=tuple(reach * factor for reach in self.reaches))

    def describe(self) -> str:
        """Their shapes and sizes, in words."""
        parts = []
        for cube, words in ((False, "spheres of radius"), (True, "cubes of side")):
            pairs = zip(self.reaches, self.cubes, strict=True)
            if sizes := sorted({reach * (1 + cube) for reach, kind in pairs if kind == cube}):
                span = f"{sizes[0]:g}" + (f" to {sizes[-1]:g}" if sizes[1:] else "")
                parts.append(f"{words} {span} mm")
        return " and ".join(parts)

    def place(self, placement: Placement) -> Weights:
        """Take the voxels whose centres lie inside, or the nearest one if none does."""
        points, margin = placement.points(), placement.grid.spacing.max()
        centres = np.array(self.centres)
        rows, in_view = [], []
        for centre, reach, cube in zip(centres[:, :, None], self.reaches, self.cubes, strict=True):
            low, high = centre[0] - reach - margin, centre[0] + reach + margin
            near = np.flatnonzero((points[0] >= low) & (points[0] <= high))
            offsets = points[:, near] - centre
            voxels = near[_inside(offsets, reach, cube)]
            if not len(voxels) and len(near) and placement.sees(centre)[0]:
                voxels = near[[np.square(offsets).sum(axis=0).argmin()]]
            rows.append((voxels, np.ones(len(voxels))))
            body = centre + reach * _LATTICE[:, _inside(_LATTICE, 1, cube)]
            in_view.append(placement.sees(body).mean())
        return Weights(stack(rows, placement.grid.size), np.array(in_view), centres)


def _inside(offsets: Array, reach: float, cube: bool) -> Flags:
    """A cube has its lower faces only, so that a side of 10 mm always spans five 2 mm voxels."""
    if cube:
        return np.asarray(((offsets >= -reach - NUDGE) & (offsets < reach - NUDGE)).all(axis=0))
    return np.asarray(np.square(offsets).sum(axis=0) <= (reach + NUDGE) ** 2)


def read_spheres(path: Path) -> tuple[tuple[str, ...], Spheres, tuple[str, ...]]:
    """Read a table of ``name x y z`` and optional ``radius`` or ``side``; the last is warnings."""
    table = read_table(path, expect=(*_NAME, *"xyz", *_SIZES))
    if not table.rows:
        raise DataError(f"{path} lists no regions. Add a row of name, x, y and z for each.")
    check_limit(path, len(table.rows), MAX_REGIONS, "regions", "Use fewer.")
    names = tuple(" ".join(name.split()) for name in table.text(*_NAME))
    centres = np.column_stack([table.numbers(*_in_mm(axis)) for axis in "xyz"])
    radii, sides = (
        table.numbers(*_in_mm(size)) if table.find(*_in_mm(size)) else np.full(len(names), np.nan)
        for size in _SIZES
    )
    cubes, unsized = ~np.isnan(sides), np.isnan(sides) & np.isnan(radii)
    reaches = np.where(cubes, sides / 2, np.where(unsized, DEFAULT_RADIUS, radii))
    _refuse(table, np.array([not name for name in names]), "the region has no name. Give it one.")
    _refuse(
        table,
        ~(np.abs(centres).max(axis=1) <= MAX_COORDINATE),
        f"x, y and z must all be given, in mm, within {MAX_COORDINATE:g} of the origin.",
    )
    _refuse(table, cubes & ~np.isnan(radii), "give a radius or a side, not both.")
    _refuse(
        table,
        (reaches < 0) | (reaches > MAX_REACH),
        f"a radius must be 0 to {MAX_REACH:g} mm, and a side 0 to {2 * MAX_REACH:g} mm.",
    )
    check_region_names(names, path)
    warnings = []
    if unsized.any():
        warnings.append(
            f"{path.name} gives no radius or side for {unsized.sum()} of {len(names)} regions; "
            f"they are spheres of radius {DEFAULT_RADIUS:g} mm."
        )
    spheres = Spheres(
        tuple(map(tuple, (centres + 0.0).tolist())), tuple(reaches.tolist()), tuple(cubes.tolist())
    )
    return names, spheres, tuple(warnings)


def _in_mm(column: str) -> tuple[str, ...]:
    return column, f"{column} (mm)", f"{column}_mm", f"mni_{column}"


def _refuse(table: TextTable, wrong: Flags, why: str) -> None:
    if wrong.any():
        raise DataError(f"{table.path}, line {table.lines[wrong.argmax()]}: {why}")
