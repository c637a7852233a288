"""Head motion and nuisance signals, tabulated as fMRIPrep does."""

from typing import Any

import numpy as np
import pandas as pd

from bidsconn.timeseries import Array

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
TISSUES = ["white_matter", "csf", "global_signal"]

_HEAD_RADIUS = 50.0
_CUTOFF = 128.0
_COMPONENTS = 5


def confounds(
    volumes: int, tr: float, restlessness: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A confounds table and its sidecar. ``restlessness`` is about the mean displacement in mm."""
    jolts = np.where(rng.random((volumes, 1)) < 0.03, 6.0, 0.85)
    millimetres = np.cumsum(jolts * rng.normal(0, restlessness / 4.8, (volumes, 6)), axis=0)
    table = pd.DataFrame(millimetres / np.repeat([1, _HEAD_RADIUS], 3), columns=MOTION)
    for tissue in TISSUES:
        table[tissue] = 1000 + 3 * _slow_noise(volumes, rng)
    for name in list(table):
        table[f"{name}_derivative1"] = table[name].diff()
        table[f"{name}_power2"] = table[name] ** 2
        table[f"{name}_derivative1_power2"] = table[name].diff() ** 2
    displacement = np.r_[np.nan, np.abs(np.diff(millimetres, axis=0)).sum(axis=1)]
    table["framewise_displacement"] = displacement
    table["std_dvars"] = 1 + 0.3 * displacement
    for k in range(1, int(2 * volumes * tr / _CUTOFF)):
        wave = np.cos(np.pi * k * (np.arange(volumes) + 0.5) / volumes)
        table[f"cosine{k - 1:02d}"] = np.sqrt(2 / volumes) * wave
    components = [f"a_comp_cor_{k:02d}" for k in range(_COMPONENTS)]
    for k, name in enumerate(components):
        signal = table[TISSUES[k]] - 1000 if k < 2 else _slow_noise(volumes, rng)
        table[name] = signal / np.linalg.norm(signal)
    table["non_steady_state_outlier00"] = (np.arange(volumes) == 0).astype(float)
    return table, {
        name: {"Method": "aCompCor", "Mask": "combined", "Retained": True} for name in components
    }


def _slow_noise(volumes: int, rng: np.random.Generator) -> Array:
    return np.convolve(rng.standard_normal(volumes + 3), np.full(4, 0.5), "valid")
