"""``granger`` and ``skew`` through the command line."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli import tools
from bidsconn.cli.app import main
from bidsconn.methods.base import Context
from bidsconn.methods.granger.fit import METHOD
from bidsconn.methods.options import make_settings
from bidsconn.models import granger, skew
from bidsconn.models.stepping import LOW_PASSED
from bidsconn.simulate import balloon_bold
from bidsconn.timeseries import TimeSeries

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


def test_low_passed_series_are_stepped_and_warned_about_only_when_kept(study, tmp_path):
    def record(*flags):
        own = ["--methods", "granger", "--no-report", "--participant-label", "2", *flags]
        assert main([str(study[0]), str(tmp_path), "participant", "--nprocs", "1", *own]) == 0
        return json.loads(next(tmp_path.glob("sub-2/func/*granger_status.json")).read_text())

    stepped = record("--low-pass", "0.08")
    assert (stepped["Results"]["Step"], stepped["Warnings"]) == (3, [])
    assert "one lag was 3 volumes" in stepped["MethodsText"]
    kept = record("--low-pass", "0.08", "--low-passed", "keep")
    assert (kept["Results"]["Step"], kept["Warnings"]) == (1, [LOW_PASSED])


def test_xcp_ds_filter_reaches_both_levels_and_a_second_pass(study, tmp_path):
    """The series are not filtered at all, so only the sidecar can give the step."""
    source, first, second = (tmp_path / name for name in ("xcpd", "first", "second"))
    shutil.copytree(study[0], source)
    band = {"Low-pass cutoff (Hz)": 0.08, "High-pass cutoff (Hz)": 0.01, "Filter order": 2}
    for series in source.rglob("*_timeseries.tsv"):
        scan = "_".join(series.name.split("_")[:2])
        image = series.with_name(f"{scan}_space-MNI152NLin6Asym_desc-denoised_bold.json")
        image.write_text(json.dumps({"SoftwareFilters": {"Bandpass filter": band}}))
    for given, out in [(source, first), (first, second)]:
        run([given], out, "--methods", "granger", "--no-report", "--participant-label", *"234")
        group = json.loads(next(out.glob("group/*granger_status.json")).read_text())
        assert group["Results"]["SubjectsByStep"] == {"3": 3}
        assert "one lag was 3 volumes" in group["MethodsText"]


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


def test_the_preset_names_its_flaws(study):
    series = TimeSeries.from_array(study[1][2], confounds=np.arange(250)[:, None])
    said = METHOD.fit_unit(series, Context(make_settings(preset="zhang2016"))).warnings
    for remedy in ("order=aicc", "order_per_pair=false", "count_confounds=true"):
        assert remedy in " ".join(said)
    assert METHOD.fit_unit(series, Context(make_settings())).warnings == ()


def test_the_preset_is_the_papers_analysis():
    settings = make_settings(preset="zhang2016")
    assert (settings.low_passed, settings.granger.order_per_pair) == ("keep", True)
    assert (settings.granger.order, settings.dummy_scans, settings.low_pass) == (
        "aicc-zhang",
        10,
        None,
    )


def test_a_few_subjects_at_another_step_are_counted(study, tmp_path):
    source, out = shutil.copytree(study[0], tmp_path / "bids"), tmp_path / "out"
    sidecar = next(source.glob("sub-2/func/*_timeseries.json"))
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {"LowPassHz": 0.08}))
    people = "".join(f"sub-{i}\t{20 + i}\n" for i in range(10))
    (source / "participants.tsv").write_text(f"participant_id\tage\n{people}")
    run([source], out, "--methods", "granger", "--no-report", "--covariates", "age")
    warnings = json.loads(next(out.glob("group/*granger_status.json")).read_text())["Warnings"]
    assert any(w.startswith("1 of 10 subjects: Their series were fitted at") for w in warnings)
