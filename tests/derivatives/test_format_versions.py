"""Output folders of released versions still open. Never regenerate these archives."""

import json
import shutil
import tarfile

import pandas as pd
import pytest

import bidsconn
from bidsconn.cli import tools
from bidsconn.derivatives import names
from tests.studies import digests, read, run

METHODS = ("correlation", "cdd", "granger", "usem", "skew", "dcm", "gimme", "esem")


@pytest.fixture
def format1(data_dir, tmp_path):
    """Six simulated subjects, through both levels with every method and without reports."""
    with tarfile.open(data_dir / "format1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "study", tmp_path / "output"


def test_there_is_an_archive_of_every_version(data_dir):
    for version in range(1, names.FORMAT_VERSION + 1):
        with tarfile.open(data_dir / f"format{version}.tar.gz") as archive:
            description = json.load(archive.extractfile("output/dataset_description.json"))
        assert description["FormatVersion"] == version


def test_the_group_level_reads_format_1(format1, tmp_path):
    study, out = format1
    then = shutil.copytree(out / "group", tmp_path / "then")
    series = digests(out, "*_timeseries.tsv")
    assert run(study, out, "group", "--overwrite", methods=None, report=True) == 0

    assert read(out, "exclusions.tsv").empty
    for method in METHODS:
        edges = [read(folder, f"task-*_model-{method}_edges.tsv") for folder in (then, out)]
        key = ["source", "target", "weight"]
        if method == "gimme":  # fitted anew, with a validation that has since been corrected
            edges, key = [table.query("selected == 1") for table in edges], key[:2]
        if method == "skew":  # pooled anew, and a link's score is now corrected for delay and noise
            assert edges[0]["adjacent"].equals(edges[1]["adjacent"])
            edges = [table.query("adjacent == 0") for table in edges]
        pd.testing.assert_frame_equal(*(table[key] for table in edges), atol=1e-5, obj=method)
    tests = [read(folder, "*cdd_desc-edges_stats.tsv") for folder in (then, out)]
    pd.testing.assert_frame_equal(*(table[["term", "test", "statistic", "n"]] for table in tests))
    assert len(series) == 6 and digests(out, "*_timeseries.tsv") == series
    for page in ("group.html", "sub-01.html"):
        text = (out / page).read_text()
        assert "Granger" in text and "could not be drawn" not in text


def test_format_1_is_a_dataset_of_series(format1, tmp_path):
    _, out = format1
    assert run(out, tmp_path / "again", "participant") == 0
    pattern = "sub-03*_model-correlation_edges.tsv"
    pd.testing.assert_frame_equal(read(out, pattern), read(tmp_path / "again", pattern))


def test_format_1_loads(format1):
    _, out = format1
    results = bidsconn.load(out)
    assert set(results.methods) == set(METHODS)
    for method in ("cdd", "dcm"):
        on_disk = read(out, f"sub-03*{method}_edges.tsv")
        own = results.edges(method).query("participant_id == 'sub-03'").reset_index()
        pd.testing.assert_series_equal(own["weight"], on_disk["weight"])
    assert results.stack("gimme", lag=1).values.shape == (6, 4, 4)


def test_format_2_opens_and_expands_to_the_bytes_of_then(data_dir, tmp_path):
    """Four compact subjects, whose tables were packed and rounded as large ones are."""
    with tarfile.open(data_dir / "format2.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    out = tmp_path / "output"
    mean = bidsconn.load(out).stack("cdd", "delta").values[:, 0, 1].mean()
    assert mean == pytest.approx(read(out, "task-*cdd_edges.tsv")["delta"][0], rel=1e-9)
    assert run(tmp_path / "study", out, "group", "--overwrite", methods=("cdd", "granger")) == 0
    assert read(out, "exclusions.tsv").empty
    assert tools.main(["expand", str(out), "--nprocs", "1"]) == 0
    assert digests(out, "sub-*") == json.loads((tmp_path / "expanded.json").read_text())
