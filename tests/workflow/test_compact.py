"""``--outputs compact`` changes where results lie, and nothing about them."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli import tools
from bidsconn.derivatives import archive, compact
from tests.studies import digests, read, run, write_series

COMPACT = ("--outputs", "compact")
METHODS = ("correlation", "cdd", "granger", "skew")


def expand(out, *options):
    return tools.main(["expand", str(out), "--nprocs", "1", *options])


def version(out):
    return json.loads((out / "dataset_description.json").read_text())["FormatVersion"]


def group_tables(study, out, methods=METHODS):
    options = ("--factors", "group", "--set", "group.permutations=99")
    assert run(study, out, "group", *options, methods=methods) == 0
    return digests(out / "group", "*.tsv")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = write_series(tmp_path_factory.mktemp("compact") / "study", 4)
    (path,) = folder.glob("sub-02/func/*_timeseries.tsv")
    pd.read_csv(path, sep="\t").assign(D="n/a").to_csv(path, sep="\t", index=False)
    return folder


@pytest.fixture(scope="module")
def full(study):
    assert run(study, study.parent / "full", "participant", methods=METHODS) == 0
    group_tables(study, study.parent / "full", (*METHODS, "gimme"))
    return study.parent / "full"


@pytest.fixture
def packed(monkeypatch):
    """Small tables are packed as large ones are."""
    monkeypatch.setattr(compact, "_LEAST_PACKED_CELLS", 100)


def test_one_file_a_unit_gives_the_same_group_and_expands_to_the_same_bytes(
    study, full, tmp_path, packed
):
    assert run(study, tmp_path, "participant", *COMPACT, methods=METHODS) == 0
    assert group_tables(study, tmp_path, (*METHODS, "gimme")) == digests(full / "group", "*.tsv")
    assert len(digests(tmp_path / "sub-01")) == 1 and version(tmp_path) == 2

    assert expand(tmp_path, "--participant-label", "02") == 0
    again = (tmp_path, tmp_path.parent / "again", "participant", "--dry-run")
    assert run(*again) == 64 and run(*again, "--participant-label", "02") == 0
    assert len(list(tmp_path.rglob("*.zip"))) == 3 and version(tmp_path) == 2
    assert expand(tmp_path) == 0
    assert digests(tmp_path, "sub-*") == digests(full, "sub-*") and version(tmp_path) == 1


@pytest.mark.parametrize("packed_later", [False, True])
def test_rounding_spares_all_that_the_group_reads(
    study, full, tmp_path, packed, monkeypatch, packed_later
):
    monkeypatch.setattr(compact, "MOST_EXACT_REGIONS", 3)
    out = shutil.copytree(full, tmp_path / "out") if packed_later else tmp_path / "out"
    shutil.rmtree(out / "group", ignore_errors=True)
    assert run(study, out, "participant", *COMPACT, methods=METHODS) == 0
    assert len(digests(out / "sub-01")) == 1
    assert group_tables(study, out, (*METHODS, "gimme")) == digests(full / "group", "*.tsv")
    assert expand(out) == 0
    ours, exact = (read(folder, "sub-01*granger_edges.tsv") for folder in (out, full))
    pd.testing.assert_frame_equal(ours, exact, rtol=5e-5, atol=0)
    rounded = json.loads(next(out.rglob("sub-01*granger_edges.json")).read_text())["Digits"]
    changed = {name for name in ours if not ours[name].equals(exact[name])}
    assert "p" in changed and changed <= set(rounded)


def test_a_mixed_folder_resumes_and_a_forgotten_flag_expands_nothing(study, full, tmp_path, caplog):
    assert run(study, tmp_path, "participant", *COMPACT, "--participant-label", "01", "02") == 0
    assert run(study, tmp_path, "participant", methods=METHODS, report=True) == 0
    assert "16 done, 4 already finished" in caplog.text
    assert len(digests(tmp_path / "sub-01")) == 1 and not list(tmp_path.glob("sub-03/*/*.zip"))
    page = (tmp_path / "sub-01.html").read_text()
    assert '_outputs.zip"' in page and '.tsv"' not in page and "could not be drawn" not in page
    assert group_tables(study, tmp_path, (*METHODS, "gimme")) == digests(full / "group", "*.tsv")

    assert run(study, tmp_path, "participant", "--overwrite") == 0
    assert digests(tmp_path, "sub-*.tsv") == digests(full, "sub-*.tsv")


@pytest.mark.parametrize("direction", ["pack", "expand"])
def test_a_stop_at_any_write_or_deletion_loses_nothing(
    study, full, tmp_path, monkeypatch, caplog, direction
):
    one = ("--participant-label", "01")
    start = tmp_path / "start"
    assert run(study, start, "participant", *one, *COMPACT * (direction == "expand")) == 0

    expected = digests(full, "sub-01*.tsv")
    expected = {k: v for k, v in expected.items() if "model" not in k or "correlation" in k}

    def convert(out):
        return (
            run(study, out, "participant", *one, *COMPACT) if direction == "pack" else expand(out)
        )

    for stop in (0, 1, 2, 3, 9, 16, 18):
        out, calls = shutil.copytree(start, tmp_path / str(stop)), iter(range(99))
        with monkeypatch.context() as patch:

            def stopping(real, stop=stop, calls=calls):
                def call(*arguments, **options):
                    if next(calls) == stop:
                        raise KeyboardInterrupt
                    real(*arguments, **options)

                return call

            patch.setattr(Path, "unlink", stopping(Path.unlink))
            patch.setattr(os, "replace", stopping(os.replace))  # the last act of every write
            assert convert(out) == 130
        caplog.clear()
        assert run(study, out, "participant", *one) == 0
        assert "0 done, 2 already finished" in caplog.text
        assert convert(out) == 0
        assert direction == "expand" or len(digests(out / "sub-01")) == 1
        assert expand(out) == 0
        assert digests(out, "sub-*.tsv") == expected


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_archive_costs_one_subject_until_it_is_redone(study, tmp_path, damage):
    assert run(study, tmp_path, "participant", *COMPACT) == 0
    (path,) = tmp_path.glob("sub-03/func/*")
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as bundle:
        entry = next(e for e in bundle.infolist() if e.filename.endswith("_edges.tsv"))
    broken = np.frombuffer(whole, np.uint8).copy()
    broken[entry.header_offset + 200] ^= 1
    path.write_bytes(whole[:900] if damage == "cut" else broken.tobytes())

    run(study, tmp_path, "group")
    (row,) = read(tmp_path, "exclusions.tsv").to_dict("records")
    assert (row["participant_id"], row["status"]) == ("sub-03", "failed")
    assert path.name in row["reason"]
    assert expand(shutil.copytree(tmp_path, tmp_path / "copy")) == 65
    assert run(study, tmp_path, "participant", *COMPACT, "--overwrite") == 0
    assert run(study, tmp_path, "group") == 0 and read(tmp_path / "group", "exclusions.tsv").empty


def test_expanding_writes_only_beside_the_archive(study, tmp_path):
    out = tmp_path / "out"
    assert run(study, out, "participant", *COMPACT, "--participant-label", "01") == 0
    archive.update(next(out.rglob("*.zip")), {"../../../note.txt": b"x"})
    assert expand(out) == 0
    assert [path.parent.name for path in tmp_path.rglob("note.txt")] == ["func"]
    assert expand(study) == 64 and expand(tmp_path / "none") == 66
