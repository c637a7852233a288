"""A raw study with a known truth: the template's brain in a skull, warped, moving and scanned."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from numpy.typing import ArrayLike, NDArray
from scipy import interpolate, ndimage

from bidsconn._files import write_atomic
from bidsconn.errors import UsageError
from bidsconn.formats.nifti import Grid, transform
from bidsconn.preproc.template import GRID, bundled_template
from bidsconn.preproc.volume import Volume, rigid
from bidsconn.simulate.study import study_regions, write_json, write_table
from bidsconn.timeseries import Array

#: Grey matter, white matter, fluid and scalp.
_T1W_LEVELS, _BOLD_LEVELS = (600, 900, 150, 1000), (1000, 750, 1300, 150)
_PATCH, _SIGNAL, _NOISE = 9.0, 20.0, 8.0
_BRAIN_CENTRE = np.array([0.0, -18.0, 18.0])
#: A margin around the template's grid, in voxels, with room for the scalp.
_ROOM = 6


@dataclass(frozen=True)
class RawProtocol:
    """How everyone is scanned. The defaults are ds000228's grid, with interleaved slices."""

    shape: tuple[int, int, int] = (64, 64, 32)
    voxel: tuple[float, float, float] = (3.0, 3.0, 3.3)
    tr: float = 2.0
    task: str = "pixar"
    t1w_voxel: float | None = 1.0
    dummies: int = 2

    @property
    def slice_times(self) -> Array:
        """When each slice is acquired, in seconds."""
        count = self.shape[2]
        return np.argsort(np.r_[0:count:2, 1:count:2]) * self.tr / count


@dataclass(frozen=True, eq=False)
class RawTruth:
    """What was put into one subject's images.

    Attributes
    ----------
    movements : (volumes, 4, 4) array
        Each takes a point of the head at rest to its place in that volume, in the run's mm.
    points : (3, voxels) array
        The place in the template of each voxel of the run, with the head at rest.
    brain_volume
        In cubic cm.
    """

    movements: Array
    points: Array
    brain_volume: float


def write_raw_study(folder: Path, labels: list[str], protocol: RawProtocol) -> None:
    """Write the top-level files; :func:`write_raw_subject` adds the subjects."""
    description = {"Name": "A simulated raw study", "BIDSVersion": "1.9.0", "DatasetType": "raw"}
    write_json(folder / "dataset_description.json", description)
    subjects = pd.DataFrame({"participant_id": [f"sub-{label}" for label in labels]})
    write_table(folder / "participants.tsv", subjects)
    sidecar = {"RepetitionTime": protocol.tr, "TaskName": protocol.task}
    timing = {"SliceTiming": protocol.slice_times.tolist()}
    write_json(folder / f"task-{protocol.task}_bold.json", sidecar | timing)


def write_raw_subject(
    folder: Path, label: str, series: Array, protocol: RawProtocol, *, seed: int = 0
) -> RawTruth:
    """Write a T1w image and one run.

    Parameters
    ----------
    series : (volumes, 14) array
        What to plant around each of the default regions, at the middle of each volume's
        acquisition. A value of 1 is 2% of the signal.
    """
    centres = study_regions()[list("xyz")].to_numpy(float)
    if series.ndim != 2 or series.shape[1] != len(centres) or len(series) < 2:
        raise UsageError(
            f"series must have the shape (volumes, {len(centres)}); got {series.shape}."
        )
    rng = np.random.default_rng(seed)
    head = _Head.draw(rng)
    start = folder / f"sub-{label}"
    if protocol.t1w_voxel:
        grid = _centred(np.array([176, 224, 208]) // protocol.t1w_voxel, [protocol.t1w_voxel] * 3)
        values = head.scan(_T1W_LEVELS, grid, np.eye(4), rng)
        noisy = np.abs(values + 2 * _NOISE * rng.standard_normal(grid.shape, np.float32))
        _save(start / "anat" / f"sub-{label}_T1w.nii.gz", noisy, grid, protocol.tr)

    grid = _centred(np.array(protocol.shape), protocol.voxel, pitch=-10, height=-4)
    since_t1w = rigid(rng.normal(0, [2, 2, 2, 0.03, 0.03, 0.03]), np.zeros(3))
    movements = np.array([rigid(row, np.zeros(3)) for row in _motion(len(series), rng)])
    volumes = _run(head, grid, since_t1w, movements, series, centres, protocol, rng)
    path = start / "func" / f"sub-{label}_task-{protocol.task}_bold.nii.gz"
    _save(path, volumes, grid, protocol.tr)
    points = head.to_template(transform(since_t1w, grid.millimetres()))
    return RawTruth(movements, points, head.brain_volume())


@dataclass(frozen=True, eq=False)
class _Head:
    """From the scanner to the template: an affine map, then a sum of long waves."""

    affine: Array
    waves: Array
    phases: Array
    amplitudes: Array

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "_Head":
        """A brain of about two thirds of the template's volume, with a warp of about 3 mm."""
        pose = rigid(rng.normal(0, [2, 3, 2, 0.06, 0.04, 0.04]), np.zeros(3))
        affine = np.diag([*rng.uniform(1.12, 1.2, 3), 1]) @ pose
        affine[:3, 3] += _BRAIN_CENTRE - [0, 0, 8]
        waves = rng.normal(size=(6, 3))
        waves *= 2 * np.pi / rng.uniform(90, 160, (6, 1)) / np.linalg.norm(waves, axis=1)[:, None]
        return cls(affine, waves, rng.uniform(0, 2 * np.pi, (6, 1)), rng.normal(0, 1.1, (3, 6)))

    def to_template(self, points: Array) -> Array:
        moved = transform(self.affine, points)
        return moved + self.amplitudes @ np.sin(self.waves @ moved + self.phases)

    def brain_volume(self) -> float:
        grid = _centred(np.array([100, 120, 110]), [2.0] * 3)
        inside = Volume(bundled_template().depth, GRID).at(self.to_template(grid.millimetres())) > 0
        return float(inside.sum() * grid.voxel_volume / 1000)

    def scan(
        self, levels: tuple[int, ...], grid: Grid, pose: Array, rng: np.random.Generator
    ) -> Array:
        """The tissues at those brightnesses, shaded by a coil."""
        template = bundled_template()
        tissues = (template.grey_matter, template.white_matter, template.fluid)
        brain = np.pad(np.tensordot(levels[:3], tissues, 1) * template.brain, _ROOM)
        outside = ndimage.distance_transform_edt(~np.pad(template.brain, _ROOM), 2)
        layers = np.interp(
            outside, [0, 3, 5, 8, 10, 14, 17], [0, levels[2], 40, 40, *[levels[3]] * 2, 0]
        )
        affine = GRID.affine @ rigid([-_ROOM] * 3 + [0] * 3, np.zeros(3))
        model = Volume(brain + layers, Grid.of(brain.shape, affine))
        slope, values = rng.normal(0, 0.001, 3), np.empty(grid.size)
        for voxels in np.array_split(np.arange(grid.size), grid.size // 2**19 + 1):
            points = grid.millimetres(voxels)
            found = model.at(self.to_template(transform(pose, points)))
            values[voxels] = found * np.exp(slope @ points)
        return values.reshape(grid.shape, order="F")


def _run(
    head: _Head,
    grid: Grid,
    pose: Array,
    movements: Array,
    series: Array,
    centres: Array,
    protocol: RawProtocol,
    rng: np.random.Generator,
) -> Array:
    """Sample a finer, wider image of the head at rest wherever each volume's voxels fall on it."""
    fine = _centred(np.array([140, 150, 120]), [1.5] * 3)
    still = Volume(head.scan(_BOLD_LEVELS, fine, pose, rng), fine).smoothed(protocol.voxel)
    points, count = grid.millimetres(), len(series)
    at_rest = head.to_template(transform(pose, points))
    near = [np.flatnonzero(np.linalg.norm(at_rest.T - c, axis=1) < _PATCH + 8) for c in centres]
    times = protocol.slice_times
    delays = (times - (times.min() + times.max()) / 2)[grid.indices()[2]] / protocol.tr
    courses = [interpolate.CubicSpline(np.arange(count), column) for column in series.T]
    volumes: NDArray[Any] = np.empty((*grid.shape, count), np.float32, order="F")
    for time, movement in enumerate(movements):
        sources = transform(np.linalg.inv(movement), points)
        values = still.at(sources)
        for voxels, centre, course in zip(near, centres, courses, strict=True):
            places = head.to_template(transform(pose, sources[:, voxels]))
            inside = np.clip((_PATCH - np.linalg.norm(places.T - centre, axis=1)) / 3 + 0.5, 0, 1)
            values[voxels] *= 1 + _SIGNAL / 1000 * inside * course(time + delays[voxels])
        values *= 1 + 0.2 * 0.5**time * (time < protocol.dummies)
        values += _NOISE * rng.standard_normal(grid.size)
        volumes[..., time] = np.abs(values).reshape(grid.shape, order="F")
    return volumes


def _motion(count: int, rng: np.random.Generator) -> Array:
    """(volumes, 6) mm and radians: a drift of about a mm, tremor, and two sudden shifts."""
    steps = rng.normal(0, 0.8 / np.sqrt(count), (count, 6))
    steps[rng.integers(1, count, 2)] += rng.normal(0, 0.6, (2, 6))
    path = np.cumsum(steps, axis=0)
    return np.asarray((path - path.mean(axis=0)) / [1, 1, 1, 60, 60, 60])


def _centred(shape: NDArray[Any], voxel: ArrayLike, *, pitch: float = 0, height: float = 0) -> Grid:
    """A grid around the scanner's centre whose first axis runs to the left, as Siemens' do."""
    affine = np.diag([*np.multiply(voxel, [-1, 1, 1]), 1])
    affine[:3, 3] = -affine.diagonal()[:3] * (shape - 1) / 2
    return Grid.of(
        tuple(shape), rigid([0, 0, height, np.radians(pitch), 0, 0], np.zeros(3)) @ affine
    )


def _save(path: Path, values: Array, grid: Grid, tr: float) -> None:
    image = nib.Nifti1Image(np.rint(values).astype(np.int16), grid.affine)
    image.header.set_zooms((*grid.spacing, tr)[: values.ndim])
    image.header.set_xyzt_units("mm", "sec")
    write_atomic(path, igzip.compress(image.to_bytes(), 1, mtime=0))
