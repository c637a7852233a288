"""What a run's sidecar, its kind and our regressors say of the global signal."""

from pathlib import Path

import pytest

from bidsconn.dataset.global_signal import regressed
from bidsconn.dataset.runs import Denoised, Run


@pytest.mark.parametrize(
    ("sidecar", "answer"),
    [
        ({}, None),
        ({"GlobalSignalRegressed": False, "NuisanceParameters": "custom"}, False),
        ({"GlobalSignalRegressed": "no"}, None),
        ({"NuisanceParameters": "27P"}, True),
        ({"NuisanceParameters": "aroma_gsr"}, True),
        ({"NuisanceParameters": "acompcor"}, False),
        ({"NuisanceParameters": "custom"}, None),
        ({"NuisanceParameters": {"name": "24P", "confounds": {}}}, False),
        ({"NuisanceParameters": {"name": "mine", "columns": ["global_signal"]}}, True),
        ({"ConfoundRegressors": ["csf", "grey_matter"]}, True),
        ({"ConfoundRegressors": ["csf", "white_matter", "rot_x"]}, False),
        ({"ConfoundRegressors": ["cosine00"], "DenoisingStrategy": "none"}, None),
    ],
)
def test_a_table_s_sidecar_is_read(sidecar, answer):
    assert regressed(Run({}, "table", Path("t.tsv"), 2.0, sidecar), []) is answer


@pytest.mark.parametrize(
    ("denoised", "regressors", "answer"),
    [
        (None, ["trans_x", "csf"], False),
        (None, ["csf", "global_signal_power2"], True),
        (None, ["GM"], True),
        (None, [], None),
        (None, ["regressor_07"], None),
        (Denoised("AFNI"), [], None),
        (Denoised("ICA-AROMA", ("white_matter", "csf")), ["csf"], False),
    ],
)
def test_an_image_is_known_if_all_of_its_denoising_is(denoised, regressors, answer):
    run = Run({}, "volume", Path("b.nii"), 2.0, confounds=Path("c.tsv"), denoised=denoised)
    assert regressed(run, regressors) is answer
