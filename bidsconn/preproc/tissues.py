"""The confounds of a raw run, under fMRIPrep's names, so that the same denoising applies."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft

from bidsconn.dataset.motion import DISPLACEMENT, MOTION, framewise_displacement
from bidsconn.formats.nifti import Image
from bidsconn.preproc.realign import Realignment, realigned
from bidsconn.preproc.template import GRID, Template
from bidsconn.preproc.volume import Volume, rigid_parameters
from bidsconn.timeseries import Array

COMPONENTS = 5
#: The most voxels of one tissue that are followed through the run.
_MOST = {"global_signal": 12_000, "white_matter": 4_000, "csf": 2_000}
_HIGH_PASS = 1 / 128


def measure_confounds(
    image: Image,
    motion: Realignment,
    masks: dict[str, NDArray[np.bool_]],
    tr: float,
) -> pd.DataFrame:
    """Motion, displacement, tissue means, DVARS and CompCor, with a row for every volume."""
    centre = image.grid.millimetres(np.flatnonzero(masks["global_signal"])).mean(axis=1)
    parameters = np.array([rigid_parameters(matrix, centre) for matrix in motion.movements])
    columns = dict(zip(MOTION, parameters.T, strict=True))
    columns[DISPLACEMENT] = framewise_displacement(parameters)

    choose = np.random.default_rng(0).permutation
    voxels = {name: choose(np.flatnonzero(masks[name]))[:most] for name, most in _MOST.items()}
    followed = np.unique(np.concatenate(list(voxels.values())))
    values = np.array([v.astype(np.float32) for v in realigned(image, motion.movements, followed)])
    lost = np.isnan(values)
    values[lost] = 0
    # A voxel that is seldom out of view takes its mean then, so that one jolt loses no tissue.
    np.copyto(values, values.sum(axis=0) / np.maximum((~lost).sum(axis=0), 1), where=lost)
    steady = followed[lost.mean(axis=0) < 0.1]
    series = {
        name: values[:, np.isin(followed, np.intersect1d(own, steady))]
        for name, own in voxels.items()
    }
    for name, tissue in series.items():
        columns[name] = tissue.mean(axis=1, dtype=float) if tissue.size else np.nan
    columns["std_dvars"] = standard_dvars(series["global_signal"])
    noise = np.hstack([series["white_matter"], series["csf"]])[motion.dummies :]
    for number, component in enumerate(compcor(noise, tr).T):
        columns[f"a_comp_cor_{number:02d}"] = np.r_[np.zeros(motion.dummies), component]
    for number in range(motion.dummies):
        columns[f"non_steady_state_outlier{number:02d}"] = np.arange(len(values)) == number
    return pd.DataFrame(columns, dtype=float)


def tissue_masks(
    reference: Array, points: Array, template: Template
) -> dict[str, NDArray[np.bool_]]:
    """Flat masks of the brain, deep white matter and the ventricles, from the template's.

    ``points`` holds each voxel's place in the template. The brain leaves out what has under a
    fifth of its usual signal: dropout, and what defacing cut away.
    """
    depth = Volume(template.depth + 2, GRID).at(points)
    signal = reference.ravel("F")
    brain = depth > 0
    if brain.any():
        brain &= signal > 0.2 * np.median(signal[brain])
    white, fluid = (
        Volume(tissue, GRID).smoothed(5).at(points)
        for tissue in (template.white_matter, template.fluid)
    )
    return {
        "global_signal": brain,
        "white_matter": brain & (white > 0.9),
        "csf": brain & (fluid > 0.7) & (depth > 20),
    }


def standard_dvars(values: Array) -> Array:
    """The root mean square change of (volumes, voxels) values, over what is usual in the run."""
    steps = np.diff(values, axis=0)
    if not steps.size:
        return np.full(len(values), np.nan)
    low, high = np.quantile(steps, [0.25, 0.75], axis=0)
    usual = np.sqrt(np.mean(np.square((high - low) / 1.349), dtype=float))
    change = np.sqrt(np.square(steps).mean(axis=1, dtype=float))
    return np.asarray(np.r_[np.nan, change / (usual or np.nan)])


def compcor(values: Array, tr: float) -> Array:
    """(volumes, components) leading principal components of high-passed, standardised voxels."""
    spectrum = fft.dct(values.astype(float), axis=0, norm="ortho")
    spectrum[: 1 + int(2 * len(values) * tr * _HIGH_PASS)] = 0
    sizes = np.linalg.norm(spectrum, axis=0)
    if not (sizes > 0).any():
        return np.zeros((len(values), 0))
    scaled = spectrum[:, sizes > 0] / sizes[sizes > 0]
    leading = np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1][:, :COMPONENTS]
    return np.asarray(fft.idct(leading, axis=0, norm="ortho"))
