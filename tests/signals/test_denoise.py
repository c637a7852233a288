import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from nilearn import signal
from nilearn.interfaces.fmriprep import load_confounds_strategy
from numpy.testing import assert_allclose, assert_array_equal

from bidsconn.dataset.confounds import read_confounds
from bidsconn.dataset.motion import MOTION
from bidsconn.dataset.runs import Run, Start
from bidsconn.errors import DataError, Excluded, MissingInputError, UsageError
from bidsconn.methods.options import make_settings
from bidsconn.signals.denoise import clean
from bidsconn.signals.nuisance import find_nuisance
from bidsconn.simulate.confounds import confounds

START, COUNT = "sub-01_task-a", 120
# A residual's error is the series' size (100) times the precision times the design's condition
# number, or its square: tens for a few regressors, thousands with derivatives and squares.
PLAIN, EXPANDED = 1e-9, 1e-6


@pytest.fixture
def table():
    frame, sidecar = confounds(COUNT, 2.0, 0.1, np.random.default_rng(1))
    frame["framewise_displacement"] = frame["framewise_displacement"].clip(upper=0.3)
    frame.loc[[30, 34, 70, 117], "framewise_displacement"] = 0.9
    frame["std_dvars"] = np.where(np.arange(COUNT) == 90, 2.0, 1.0)
    frame.attrs = sidecar
    return frame


def make_run(lab, frame, count=COUNT, **files):
    """A run under the names that nilearn needs."""
    path = lab.folder / f"{START}_desc-confounds_timeseries.tsv"
    if frame is not None:
        frame.to_csv(path, sep="\t", index=False, na_rep="n/a")
        path.with_suffix(".json").write_text(json.dumps(frame.attrs))
    lab.labels = np.arange(1.0, 9).reshape(2, 2, 2)
    data = np.random.default_rng(0).normal(100, 5, (2, 2, 2, count))
    bold = lab.image(f"{START}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz", data)
    return Run({"sub": "01"}, "volume", bold, 2.0, confounds=path, **files), data.reshape(8, -1).T


def by_nilearn(values, regressors, kept, **options):
    options = {"detrend": False, "standardize": None, "filter": False, "t_r": 2.0} | options
    cleaned = signal.clean(values, confounds=regressors, sample_mask=kept, **options)
    return cleaned - cleaned.mean(axis=0)


@pytest.mark.parametrize("global_signal", [False, True])
@pytest.mark.parametrize("strategy", ["simple", "scrubbing", "compcor"])
def test_strategies_equal_nilearn(lab, table, strategy, global_signal):
    run, values = make_run(lab, table)
    extra = {"global_signal": "basic"} if global_signal else {}
    if strategy == "scrubbing":  # nilearn's defaults from 0.13 on
        extra |= {"fd_threshold": 0.5, "std_dvars_threshold": 1.5}
    regressors, kept = load_confounds_strategy(str(run.path), strategy, **extra)
    found = lab.extract(run, denoise=strategy, global_signal=global_signal)
    assert sorted(found.metadata["ConfoundRegressors"]) == sorted(regressors.columns)
    assert_array_equal(np.flatnonzero(found.series.valid), kept)
    assert_allclose(found.series.values[kept], by_nilearn(values, regressors, kept), atol=EXPANDED)
    assert found.metadata["DegreesOfFreedom"] == len(kept) - regressors.shape[1] - 1


@pytest.mark.parametrize("strategy", ["simple", "compcor"])
def test_real_confounds_give_nilearns_regressors(lab, shared, strategy):
    source = shared / "data" / "confounds" / "nilearn" / "test_desc-confounds_regressors.tsv"
    run, _ = make_run(lab, None, 30)
    for ending in (".tsv", ".json"):
        shutil.copy(source.with_suffix(ending), run.confounds.with_suffix(ending))
    expected, kept = load_confounds_strategy(str(run.path), strategy, demean=False)
    found = find_nuisance(run, read_confounds(run), make_settings({"denoise": strategy}), 30)
    assert sorted(found.regressors.columns) == sorted(expected.columns)
    assert_allclose(found.regressors[expected.columns], expected, atol=1e-12)  # some cross 0
    assert_array_equal(np.flatnonzero(found.valid), kept)


def test_oldest_real_confounds_are_expanded(lab, shared):
    (path,) = (shared / "data" / "confounds" / "pynets").glob("*.tsv")
    run, _ = make_run(lab, None, len(pd.read_csv(path, sep="\t")))
    found = lab.extract(replace(run, confounds=path), denoise="simple")
    assert {"rot_z_derivative1_power2", "white_matter"} <= set(found.metadata["ConfoundRegressors"])
    assert any("lacks csf" in warning for warning in found.warnings)


def test_low_pass_equals_nilearn():
    values, regressors = np.split(np.random.default_rng(0).normal(size=(150, 9)), [4], axis=1)
    found = clean(values, regressors, np.ones(150, bool), band=0.08 * 4)
    expected = by_nilearn(values, regressors, None, filter="butterworth", low_pass=0.08)
    assert_allclose(found.values, expected, atol=PLAIN)
    assert found.freedom == 48 - 6


def test_high_pass_equals_nilearn(lab, table):
    run, values = make_run(lab, table)
    found = lab.extract(run, high_pass=0.02, dummy_scans=0).series.values
    expected = by_nilearn(values, None, None, filter="cosine", high_pass=0.02)
    assert_allclose(found, expected, atol=PLAIN)


@pytest.mark.parametrize("band", [1, 0.3])
def test_censored_volumes_do_not_leak(band):
    both = np.random.default_rng(0).normal(size=(100, 8))
    valid = ~np.isin(np.arange(100), [0, 1, 40, 41, 42, 70, 99])
    expected = clean(both[:, :3], both[:, 3:], valid, band=band).values
    both[~valid] = 1e9
    assert_allclose(clean(both[:, :3], both[:, 3:], valid, band=band).values, expected, atol=1e-12)
    assert_array_equal(np.isnan(expected).any(axis=1), ~valid)


def test_units_order_and_repeats_of_regressors_do_not_matter():
    values, regressors = np.split(np.random.default_rng(0).normal(size=(60, 7)), [3], axis=1)
    untidy = np.c_[regressors[:, ::-1] * [1e-9, 1, 1e6, 3], regressors[:, 0], np.full(60, 0.1)]
    first, second = (clean(values, r, np.ones(60, bool)) for r in (regressors, untidy))
    assert_allclose(first.values, second.values, atol=PLAIN)
    assert first.freedom == second.freedom == 55


def test_absent_cosines_and_expansions_are_derived(lab, table):
    expected = lab.extract(make_run(lab, table)[0], denoise="simple", high_pass=1 / 128)
    bare = table.drop(columns=table.filter(regex="cosine|derivative|power").columns)
    found = lab.extract(make_run(lab, bare)[0], denoise="simple")
    assert "cosine02" in found.metadata["ConfoundRegressors"]
    assert_allclose(found.series.values, expected.series.values, atol=EXPANDED)


def test_gaps_in_the_confounds(lab, table):
    table["csf"] = np.nan
    table.loc[50, "white_matter"] = np.nan
    found = lab.extract(make_run(lab, table)[0], denoise="simple", dummy_scans=0)
    assert_array_equal(np.flatnonzero(~found.series.valid), [50])
    assert "csf" not in found.metadata["ConfoundRegressors"]
    assert sum("n/a" in warning for warning in found.warnings) == 2


def test_the_papers_regressors_and_trend(lab, table):
    run, values = make_run(lab, table)
    options = {"regressors": ["trans_?", "rot_?"], "detrend": True, "dummy_scans": 0}
    found = lab.extract(run, **options).series.values
    assert_allclose(found, by_nilearn(values, table[list(MOTION)], None, detrend=True), atol=PLAIN)


def test_plain_regressors_are_all_removed_and_their_spikes_censored(lab):
    run, values = make_run(lab, None)
    regressors = np.random.default_rng(2).normal(size=(COUNT, 4))
    np.savetxt(path := lab.folder / "nuisance.txt", np.c_[regressors, np.arange(COUNT) == 7])
    found = lab.extract(replace(run, confounds=path), denoise="simple", high_pass=0).series
    kept = np.delete(np.arange(COUNT), 7)
    assert_array_equal(np.flatnonzero(found.valid), kept)
    assert_allclose(found.values[kept], by_nilearn(values, regressors, kept), atol=PLAIN)


def test_dummy_scans_keep_onsets_and_slice_timing_moves_them(lab, table):
    events = lab.text("events.tsv", "onset\tduration\ttrial_type\n20\t4\tgo\n")
    run, values = make_run(lab, table, events=events)
    series = lab.extract(run, dummy_scans=5).series
    assert series.events[0].onset == 20
    assert_array_equal(series.valid, np.arange(COUNT) >= 5)
    assert_allclose(series.values[5:], values[5:])
    assert lab.extract(replace(run, start=Start(0.75, "StartTime"))).series.events[0].onset == 19.25


@pytest.mark.parametrize(("kept", "message"), [(1, "too few"), (25, "degrees of freedom")])
def test_nearly_all_volumes_censored(lab, table, kept, message):
    table.loc[kept:, "framewise_displacement"] = 2
    with pytest.raises(Excluded, match=message):
        lab.extract(make_run(lab, table)[0], denoise="simple", fd_threshold=0.5)


def test_what_cannot_be_done_is_named(lab, table):
    run, _ = make_run(lab, table.drop(columns="rot_x"))
    with pytest.raises(DataError, match="no column 'rot_x'"):
        lab.extract(run, denoise="simple")
    with pytest.raises(MissingInputError, match="--fd-threshold"):
        lab.extract(replace(run, confounds=None), fd_threshold=0.5)
    with pytest.raises(UsageError, match="would remove everything"):
        lab.extract(run, high_pass=128)
    with pytest.raises(UsageError, match="nothing would remain"):
        lab.extract(run, high_pass=0.1, low_pass=0.01)
    with pytest.raises(DataError, match="119 rows"):
        lab.extract(make_run(lab, table[1:])[0])


def test_table_keeps_its_values_and_gives_its_inputs(lab):
    frame = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (30, 4)), columns=[*"ABC", "task"])
    frame["C"], frame.loc[4] = 2.0, np.nan
    frame.to_csv(path := lab.folder / "series.tsv", sep="\t", index=False, na_rep="n/a")
    run = Run({"sub": "01"}, "table", path, 2.0)
    found = lab.extract(run, select=["B", "C"], inputs=["task", "other"], smoothing=6)
    assert found.series.regions == ("B", "C")
    assert_allclose(found.series.values[:, 0], frame["B"])
    assert list(found.regions["missing"]) == ["", "constant"]
    assert list(found.series.inputs) == ["task"]
    assert_allclose(found.series.inputs["task"], frame["task"])
    assert "--smoothing was not applied" in found.warnings[0]


def test_default_path_loads_no_slow_library():
    code = (
        "import sys; from bidsconn.signals import pipeline as p; "
        "p.load_regions(p.Settings(), 'volume'); "
        "assert not {'nilearn', 'ants', 'templateflow', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
