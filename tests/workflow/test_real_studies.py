"""Real datasets, and the layouts of the tutorial, through both levels."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.published import DEFAULT_MODE
from bidsconn.cli import tools
from tests.studies import read, run, write_images, write_run


@pytest.mark.slow
def test_two_hundred_children_through_both_levels(shared, tmp_path):
    cni, study, out = shared / "data" / "cni_adhd", tmp_path / "study", tmp_path / "out"
    people = cni / "SupportingInfo" / "phenotypic_training.csv"
    tables = [f"{cni}/Training/{{subject}}/timeseries_aal.csv", str(study), "--tr", "2.5"]
    assert tools.main(["import", *tables, "--regions-in-rows", "--participants", str(people)]) == 0
    methods = ["correlation", "granger"]
    assert run(study, out, "participant", "--select", *DEFAULT_MODE, methods=methods) == 0
    design = ["--factors", "DX", "Sex", "--covariates", "Age"]
    assert run(study, out, "group", *design, methods=methods, report=True) == 0

    phenotypes = pd.read_csv(people)
    r = [
        np.corrcoef(np.loadtxt(cni / "Training" / s / "timeseries_aal.csv", delimiter=","))[22, 23]
        for s in phenotypes["Subj"]
    ]
    expected = stats.kruskal(*(own for _, own in pd.Series(r).groupby(phenotypes["DX"])))
    found = read(out, "*correlation_desc-edges_stats.tsv").query(
        "source == 23 and target == 24 and measure == 'weight' and term == 'DX'"
    )
    assert set(found["test"]) == {"glm", "kruskal", "qanova", "med2way"}
    assert set(found["n"]) == {200}
    assert found.query("test == 'kruskal'")["p"].item() == pytest.approx(expected.pvalue)
    assert "one lag was 2 volumes" in (out / "group.html").read_text()


def test_giga_connectome_as_it_is(shared, tmp_path):
    source = shared / "data" / "giga_connectome"
    assert run(source, tmp_path, "participant", "--select", *range(6), report=True) == 0
    assert run(source, tmp_path, "group", report=True) == 0
    assert len(list(tmp_path.rglob("*_desc-denoised_timeseries.tsv"))) == 10
    assert len(list(tmp_path.glob("group/ses-*_model-correlation_edges.tsv"))) >= 2


def test_nilearns_copy_of_ds000228_by_the_tutorials_patterns(tmp_path):
    """One flat folder, with no sidecar and no mask."""
    study, flat = write_images(tmp_path / "study", 2), tmp_path / "development_fmri"
    flat.mkdir()
    for subject in ("sub-01", "sub-02"):
        for pattern, name in {
            "*preproc_bold.nii.gz": "space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz",
            "*confounds_timeseries.tsv": "desc-confounds_regressors.tsv",
        }.items():
            shutil.copy(next(study.rglob(subject + pattern)), flat / f"{subject}_task-pixar_{name}")
    shutil.copy(study / "participants.tsv", flat)
    patterns = [
        *("--bold-pattern", "sub-{subject}_task-pixar_*_bold.nii.gz", "--tr", 2),
        *("--confounds-pattern", "sub-{subject}_task-pixar_desc-confounds_regressors.tsv"),
    ]
    assert run(flat, tmp_path / "flat", "participant", *patterns) == 0
    assert run(flat, tmp_path / "flat", "group") == 0
    assert run(study, tmp_path / "tidy", "participant") == 0
    flat_series, tidy_series = (
        read(tmp_path / name, "sub-02*_timeseries.tsv") for name in ("flat", "tidy")
    )
    assert flat_series.corrwith(tidy_series).min() > 0.99


@pytest.mark.slow
def test_a_degree_that_hardly_anyone_has_is_no_finding(shared, tmp_path):
    """With residuals permuted, two of these degrees got p = 0.00002 from an F of 1 and of 3."""
    source, study = shared / "data" / "stages_psychosis", tmp_path / "study"
    data = dict(np.load(source / "series.npz"))
    for subject, session, series in zip(data["subjects"], data["session"], data["ts"], strict=True):
        table = pd.DataFrame(series[:, :8].astype(float), columns=data["regions"][:8])
        write_run(study, f"{subject}_ses-{session}_task-rest", table)
    for events in study.rglob("*_events.tsv"):
        events.unlink()
    shutil.copyfile(source / "participants.tsv", study / "participants.tsv")
    out, design = tmp_path / "out", ["--factors", "arm", "--within", "session"]
    assert run(study, out, "participant", methods=["skew"]) == 0
    assert run(study, out, "group", *design, methods=["skew"]) == 0
    weak = read(out, "*skew_desc-nodes_stats.tsv").query("test == 'glm' and statistic < 3.5")
    assert weak["p"].min() > 0.01
