"""``granger`` and ``skew`` through the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli import tools
from bidsconn.cli.app import main
from bidsconn.models import granger, skew
from bidsconn.settings.load import make_settings
from bidsconn.simulate import balloon_bold

TRUTH = 0.5 * np.eye(4, k=1)
# Tables keep 12 digits of the series, and the fits square a condition number under 30.
ROUNDING = {"rtol": 1e-9, "atol": 1e-9}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Ten subjects with the chain A -> B -> C -> D. The first lacks D, the second has gaps."""
    root = tmp_path_factory.mktemp("chain")
    scans = balloon_bold(TRUTH, volumes=250, tr=2, subjects=10)
    scans[0, :, 3] = scans[1, [30, 31, 100]] = np.nan
    frames = [pd.DataFrame(scan, columns=list("ABCD")) for scan in scans]
    for i, frame in enumerate(frames):
        frame.to_csv(root / f"s{i}.tsv", sep="\t", index=False, na_rep="n/a")
    assert (
        tools.main(["import", str(root / "s{subject}.tsv"), str(root / "bids"), "--tr", "2"]) == 0
    )
    return root / "bids", frames


def run(study, out, *flags):
    for level in ("participant", "group"):
        assert main([str(study[0]), str(out), level, "--nprocs", "1", *flags]) == 0


def table(out, pattern):
    (path,) = out.glob(pattern)
    return pd.read_csv(path, sep="\t")


def pairs(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def test_granger_tables_equal_the_library(study, tmp_path):
    run(study, tmp_path, "--methods", "granger", "--no-report", "--set", "granger.frequencies=4")
    fits = [granger(frame, frequencies=4, tr=2) for frame in study[1]]
    for i in (0, 1):
        edges = table(tmp_path, f"sub-{i}/func/*granger_edges.tsv")
        np.testing.assert_allclose(edges["weight"], pairs(fits[i].causality), **ROUNDING)
        np.testing.assert_allclose(edges["path"], pairs(fits[i].paths.coefficient), **ROUNDING)
        assert edges["path_verdict"].fillna("").tolist() == pairs(fits[i].paths.verdict).tolist()
    paths = table(tmp_path, "group/*desc-signed_paths.tsv")
    mean = np.nanmean([pairs(f.paths.standardised) for f in fits], axis=0)
    np.testing.assert_allclose(paths["path_std"], mean, **ROUNDING)
    assert paths["path_verdict"].notna().all()
    spectrum = table(tmp_path, "group/*geweke_spectrum.tsv").query(
        "source == 'C' and target == 'D'"
    )
    expected = np.mean([f.spectrum[2, 3] for f in fits[1:]], axis=0)
    np.testing.assert_allclose(spectrum.sort_values("frequency")["causality"], expected, **ROUNDING)
    written = " ".join(p.read_text() for p in tmp_path.rglob("*granger*")).lower()
    assert "excit" not in written
    assert "inhibit" not in written


def test_low_passed_series_get_one_warning(study, tmp_path):
    flags = [
        "--methods",
        "granger",
        "--no-report",
        "--participant-label",
        "2",
        "--low-pass",
        "0.08",
    ]
    assert main([str(study[0]), str(tmp_path), "participant", "--nprocs", "1", *flags]) == 0
    (sidecar,) = tmp_path.glob("sub-2/func/*granger_edges.json")
    assert sum("low-passed" in text for text in json.loads(sidecar.read_text())["Warnings"]) == 1


def test_skew_pools_the_subjects(study, tmp_path):
    run(study, tmp_path, "--methods", "skew", "--no-report")
    group = table(tmp_path, "group/*skew_edges.tsv")
    np.testing.assert_allclose(group["weight"], pairs(skew(study[1]).score), atol=1e-6)
    assert group["selected"].tolist() == pairs(TRUTH > 0).tolist()
    first = table(tmp_path, "sub-0/func/*skew_edges.tsv")
    assert (
        first["selected"].isna().tolist()
        == first[["source", "target"]].eq("D").any(axis=1).tolist()
    )


@pytest.mark.slow
def test_the_reports_show_the_safeguards(study, tmp_path):
    run(study, tmp_path, "--methods", "granger", "skew", "--set", "granger.frequencies=8")
    for page in ("sub-0.html", "group.html"):
        text = (tmp_path / page).read_text()
        for heading in ("Order and sign bias", "Signed path", "by frequency", "Evidence for each"):
            assert heading in text


def test_the_preset_is_the_papers_analysis():
    settings = make_settings(preset="zhang2016")
    assert (settings.granger.order, settings.dummy_scans, settings.low_pass) == (
        "aicc-zhang",
        10,
        None,
    )
