"""The calls into ANTs. Everything that enters or leaves is an array in RAS millimetres."""

import importlib.util
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from scipy import io, ndimage

from bidsconn.errors import DataError, UsageError
from bidsconn.formats.nifti import Grid, transform
from bidsconn.preproc.volume import Volume
from bidsconn.timeseries import Array

#: ITK's world is LPS.
_FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])


class Stage(NamedTuple):
    """One stage of antsRegistration, in its own words; a level halves the shrinking each time."""

    transform: str
    metric: str
    iterations: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Warp:
    """Takes a point x of the fixed image to ``affine(x + forward(x))`` in the moving image.

    ``forward`` and ``backward`` are (3, *grid.shape) displacements, or empty for no warp.
    """

    grid: Grid
    affine: Array
    forward: Array
    backward: Array

    def to_moving(self, points: Array) -> Array:
        """Carry (3, n) points of the fixed image to the moving one."""
        return transform(self.affine, self._displaced(self.forward, points))

    def to_fixed(self, points: Array) -> Array:
        """Carry (3, n) points of the moving image to the fixed one."""
        return self._displaced(self.backward, transform(np.linalg.inv(self.affine), points))

    def _displaced(self, field: Array, points: Array) -> Array:
        if not field.size:
            return points
        indices = self.grid.locate(points)
        parts = (part.astype(np.float32) for part in field)
        return points + [
            ndimage.map_coordinates(p, indices, order=1, mode="nearest") for p in parts
        ]


def require_ants() -> None:
    """Say how to get the extra, if it is absent."""
    if importlib.util.find_spec("ants") is None:
        raise UsageError(
            "These images are raw, and preprocessing them needs the extra 'raw' (antspyx): "
            "pip install '.[raw]' in the checkout. If you have fMRIPrep output, give it with "
            "--derivatives."
        )


def _ants() -> Any:
    """ITK reads its thread count once, and with more than one its sums have no fixed order."""
    require_ants()
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    import ants

    return ants


def unbiased(volume: Volume) -> Volume:
    """Without the smooth shading of the coil (N4), scaled to about 1, and free of outliers."""
    ants = _ants()
    values = np.clip(volume.values, 0, np.quantile(volume.values, 0.999))
    values = values / values.max()
    spacing = tuple(volume.grid.spacing)
    image, mask = (
        ants.from_numpy(array.astype(np.float32), spacing=spacing)
        for array in (values + 1e-3, values > values.mean())
    )
    corrected = ants.n4_bias_field_correction(
        image,
        mask=mask,
        shrink_factor=max(1, min(round(8 / spacing[0]), min(values.shape) // 4)),
        convergence={"iters": [25, 25], "tol": 1e-6},
        spline_param=150,
    )
    return Volume(corrected.numpy().astype(float), volume.grid)


def register(
    fixed: Volume,
    moving: Volume,
    stages: Sequence[Stage],
    *,
    start: Array,
    masks: tuple[Volume, Volume],
) -> Warp:
    """Run antsRegistration from the matrix ``start``, comparing what lies in both masks."""
    ants = _ants()
    with tempfile.TemporaryDirectory(prefix="bidsconn-") as name:
        folder = Path(name)
        files = [folder / f"{number}.nii" for number in range(4)]
        for path, volume in zip(files, (fixed, moving, *masks), strict=True):
            image = nibabel.Nifti1Image(volume.values.astype(np.float32), volume.grid.affine)
            image.set_qform(volume.grid.affine, 1)
            image.to_filename(path)
        _write_affine(folder / "start.txt", start)
        arguments = ["-d", "3", "--float", "1", "--random-seed", "1", "-u", "0", "-z", "1"]
        arguments += ["-r", str(folder / "start.txt"), "-o", str(folder / "found")]
        arguments += ["-x", f"[{files[2]},{files[3]}]"]
        for stage in stages:
            arguments += _stage_arguments(stage, f"{files[0]},{files[1]}")
        try:
            ants.registration(arguments, None)
        except RuntimeError as error:
            raise DataError(f"ANTs could not align the images ({error})") from error
        fields = (_read_field(folder / f"found1{kind}Warp.nii.gz") for kind in ("", "Inverse"))
        return Warp(fixed.grid, _read_affine(folder / "found0GenericAffine.mat"), *fields)


def _stage_arguments(stage: Stage, images: str) -> list[str]:
    levels = range(len(stage.iterations))[::-1]
    return [
        *("-t", stage.transform),
        *("-m", stage.metric.replace("[", f"[{images},1,")),
        *("-c", f"[{'x'.join(map(str, stage.iterations))},1e-6,10]"),
        *("-f", "x".join(str(2**level) for level in levels)),
        *("-s", "x".join(map(str, levels)) + "vox"),
    ]


def _write_affine(path: Path, matrix: Array) -> None:
    flipped = _FLIP @ matrix @ _FLIP
    numbers = " ".join(map(str, [*flipped[:3, :3].ravel(), *flipped[:3, 3]]))
    path.write_text(
        "#Insight Transform File V1.0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )


def _read_affine(path: Path) -> Array:
    saved = io.loadmat(path)
    centre = saved.pop("fixed").ravel()
    numbers = next(v for key, v in saved.items() if not key.startswith("__")).ravel().astype(float)
    matrix = np.eye(4)
    matrix[:3, :3] = numbers[:9].reshape(3, 3)
    matrix[:3, 3] = numbers[9:] + centre - matrix[:3, :3] @ centre
    return _FLIP @ matrix @ _FLIP


def _read_field(path: Path) -> Any:
    """Half precision holds a displacement to 0.01 mm, and halves the cache."""
    if not path.exists():
        return np.zeros(0)
    vectors = np.asarray(nibabel.load(path).dataobj)[:, :, :, 0] * _FLIP.diagonal()[:3]
    return np.moveaxis(vectors, 3, 0).astype(np.float16)
