"""The participant level: its files, its failures, and what a rerun redoes."""

import dataclasses
import errno
import itertools
import json
import os

import numpy as np
import pandas as pd
import pytest

from bidsconn.errors import OutputError
from bidsconn.methods.correlation import fit as correlation
from bidsconn.signals import pipeline
from tests.studies import digests, read, run, write_run, write_series


@pytest.fixture
def study(tmp_path):
    return write_series(tmp_path / "study", 3)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def changed(folder, before):
    return {path.name for path, time in times(folder).items() if before.get(path) != time}


def test_runs_are_joined_and_the_matrix_has_sources_in_rows(study, out):
    table = read(study, "sub-01*_timeseries.tsv")
    for number, part in enumerate((table[:60], table[60:]), 1):
        write_run(study, f"sub-09_task-rest_run-{number}", part)
    assert run(study, out, "participant", "--participant_label", "sub-09", methods=["cdd"]) == 0
    assert len(list(out.rglob("*_run-?_*_desc-denoised_timeseries.tsv"))) == 2
    edges = read(out, "sub-09_task-rest_atlas-*_model-cdd_edges.tsv")
    assert list(edges)[:5] == ["source", "target", "lag", "weight", "selected"]
    matrix = next(out.rglob("*_model-cdd_desc-weight_relmat.tsv"))
    square = pd.read_csv(matrix, sep="\t", index_col=0, na_values="n/a")
    assert [square.loc[e.source, e.target] for e in edges.itertuples()] == edges["weight"].tolist()

    assert run(study, out, "participant", "--participant_label", "09", "--per-run") == 0
    assert [p.name[:23] for p in sorted(out.rglob("*_edges.tsv"))] == [
        "sub-09_task-rest_run-1_",
        "sub-09_task-rest_run-2_",
    ]


def test_a_constant_region_is_missing_and_the_other_edges_stand(study, out):
    table = read(study, "sub-01*_timeseries.tsv").assign(C=1.0)
    write_run(study, "sub-01_task-rest", table)
    assert run(study, out, "participant") == 0
    edges = read(out, "sub-01*_edges.tsv").set_index(["source", "target"])
    assert len(edges) == 20
    assert edges["weight"].isna().tolist() == ["C" in pair for pair in edges.index]
    assert edges.loc[("A", "B"), "weight"] == pytest.approx(table["A"].corr(table["B"]))


def test_one_bad_subject_does_not_stop_the_rest_and_can_be_mended(study, out, capsys):
    path = next(study.rglob("sub-02*_timeseries.tsv"))
    good = path.read_text()
    path.write_text("")
    assert run(study, out, "participant") == 65
    message = capsys.readouterr().err
    assert path.name in message
    assert "Traceback" not in message
    assert run(study, out, "group") == 0
    assert read(out, "exclusions.tsv")[["participant_id", "status"]].values.tolist() == [
        ["sub-02", "failed"]
    ]

    path.write_text(good)
    assert run(study, out, "participant") == 0
    assert run(study, out, "group") == 0
    assert read(out, "exclusions.tsv").empty


def test_an_exclusion_is_no_error(study, out):
    table = read(study, "sub-01*_timeseries.tsv")
    table.iloc[20:] = np.nan
    write_run(study, "sub-01_task-rest", table)
    assert run(study, out, "participant") == 0
    assert run(study, out, "group") == 0
    (row,) = read(out, "exclusions.tsv").itertuples()
    assert (row.participant_id, row.status) == ("sub-01", "excluded")
    assert "20 of 120 volumes" in row.reason


def test_a_fault_in_one_method_leaves_the_others(study, out, monkeypatch, capsys):
    broken = dataclasses.replace(correlation.METHOD, fit_unit=lambda series, context: 1 / 0)
    monkeypatch.setattr(correlation, "METHOD", broken)
    assert run(study, out, "participant", methods=["correlation", "cdd"]) == 1
    assert "Traceback" not in capsys.readouterr().err
    assert len(list(out.rglob("*_model-cdd_edges.tsv"))) == 3
    assert "ZeroDivisionError" in next(out.glob("logs/*_crash.txt")).read_text()


def test_a_rerun_redoes_exactly_what_changed(study, out, monkeypatch):
    both = ["correlation", "cdd"]
    run(study, out, "participant", report=True)
    before = times(out)
    run(study, out, "participant", report=True)
    assert changed(out, before) == set()

    with monkeypatch.context() as patch:
        patch.delattr(pipeline, "extract")
        assert run(study, out, "participant", methods=both) == 0
    assert all("cdd" in name for name in changed(out, before) if name.endswith(".tsv"))

    before = times(out)
    run(study, out, "participant", "--set", "cdd.replicates=120", methods=both)
    assert {name.split("_")[3] for name in changed(out, before) if "tsv" in name} == {"model-cdd"}

    before = times(out)
    write_run(study, "sub-02_task-rest", read(study, "sub-02*_timeseries.tsv")[::-1])
    next(out.rglob("sub-03*correlation_edges.tsv")).unlink()
    run(study, out, "participant", "--set", "cdd.replicates=120", methods=both)
    redone = {
        name[:6] + name.split("_")[3]
        for name in changed(out, before)
        if "tsv" in name and "model" in name
    }
    assert redone == {"sub-02model-cdd", "sub-02model-correlation", "sub-03model-correlation"}


def test_results_of_earlier_series_do_not_linger(study, out):
    run(study, out, "participant", methods=["correlation", "cdd"])
    run(study, out, "participant", "--select", "A", "B", "C")
    assert not list(out.rglob("*cdd*"))
    assert len(read(out, "sub-01*_edges.tsv")) == 6


def test_a_result_depends_on_the_seed_and_not_on_the_other_subjects(study, tmp_path):
    drawn = "--set", "cdd.replicates=20"

    def tables(name, *options):
        run(study, tmp_path / name, "participant", *options, *drawn, methods=["cdd"])
        return digests(tmp_path / name / "sub-03", "*_edges.tsv")

    assert (
        tables("all") == tables("one", "--participant-label", "03") != tables("other", "--seed", 1)
    )


def test_the_output_is_itself_a_time_series_dataset(study, out, tmp_path):
    run(study, out, "participant")
    assert run(out, tmp_path / "again", "participant") == 0
    assert digests(tmp_path / "again", "*.tsv") == digests(out, "*.tsv")


def test_a_newer_format_is_refused(study, out, capsys):
    run(study, out, "participant")
    path = out / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"FormatVersion": 99}))
    assert run(study, out, "group") == 65
    assert "Upgrade bidsconn" in capsys.readouterr().err


@pytest.mark.parametrize("writes", [1, 7, 20])
def test_a_full_disk_leaves_no_partial_file_and_a_rerun_finishes(
    study, out, tmp_path, monkeypatch, capsys, writes
):
    run(study, tmp_path / "whole", "participant")
    whole, write, count = digests(tmp_path / "whole"), os.write, itertools.count()

    def until_full(handle, content):
        if next(count) < writes:
            return write(handle, content)
        write(handle, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", until_full)
        assert run(study, out, "participant") == OutputError.exit_code
    message = capsys.readouterr().err
    assert "No space left on device" in message
    assert "Traceback" not in message
    assert digests(out).items() <= whole.items()
    assert run(study, out, "participant") == 0
    assert digests(out) == whole
