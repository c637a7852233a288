"""Unfiltered confounds refill the band that a filter emptied, and must not hide that filter."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from bidsconn.methods.options import make_settings
from bidsconn.models import granger
from bidsconn.signals.pipeline import extract
from tests.dataset.trees import series, the_run

CUTOFF, TR = 0.08, 2.0


def denoised(root, seed, *, filtered=True):
    rng = np.random.default_rng(seed)
    values = signal.lfilter([1], [1, -0.5], rng.normal(size=(340, 8)), axis=0)
    if filtered:
        values = signal.sosfiltfilt(signal.butter(5, 2 * TR * CUTOFF, output="sos"), values, axis=0)
    path = series(root)
    pd.DataFrame(values[20:-20], columns=list("ABCDEFGH")).to_csv(path, sep="\t", index=False)
    confounds = pd.DataFrame(rng.normal(size=(300, 12))).add_prefix("noise")
    confounds.to_csv(root / "sub-01" / "noise.tsv", sep="\t", index=False)
    given = {"denoise": "simple", "confounds_pattern": "{subject}/noise.tsv"}
    return extract(the_run(root, **given), None, make_settings(given), cache=root)


def test_the_band_is_recorded_and_granger_keeps_its_level(tmp_path):
    made = [denoised(tmp_path, seed) for seed in range(12)]
    assert all(m.metadata["LowPassSource"] == "spectrum" for m in made)
    assert [m.series.low_pass for m in made] == pytest.approx([CUTOFF] * 12, rel=0.2)
    p = np.array([granger(m.series).p[~np.eye(8, dtype=bool)] for m in made])
    assert np.mean(p < 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / p.size)


def test_unfiltered_series_get_no_band(tmp_path):
    assert denoised(tmp_path, 0, filtered=False).series.low_pass is None
