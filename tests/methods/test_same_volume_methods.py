"""correlation, cdd and esem through both levels of the command."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli import app, tools
from bidsconn.simulate import path_model

LOOP = {("SCC25", "OFC11"): 0.5, ("MACC24", "MPF10"): 0.5, ("OFC11", "HPC"): 0.4}
LOOP |= {("HPC", "DLPF9"): 0.4, ("OFC11", "MPF10"): 0.3}
QUICK = ["--set", "esem.splits=1", "esem.leave_out=1", "cdd.replicates=20"]


def imported(folder, tables):
    for i, table in enumerate(tables):
        table.to_csv(folder / f"s{i}.tsv", sep="\t", index=False)
    assert (
        tools.main(["import", str(folder / "s{subject}.tsv"), str(folder / "in"), "--tr", "2"]) == 0
    )
    return folder / "in"


def run(dataset, out, *flags, levels=("participant", "group"), report=False):
    quiet = [] if report else ["--no-report"]
    return [
        app.main([str(dataset), str(out), level, "--nprocs", "1", *quiet, *flags])
        for level in levels
    ]


def table(out, pattern):
    return pd.read_csv(next(out.glob(pattern)), sep="\t", na_values="n/a")


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("study"), path_model(LOOP, subjects=6, volumes=300))


def test_all_three_write_their_tables_and_reports(dataset, tmp_path):
    paths = (
        "esem.paths=SCC25 <-> OFC11, MACC24 -> MPF10, OFC11 <-> HPC, OFC11 -> MPF10, HPC -> DLPF9"
    )
    flags = ["--methods", "correlation", "cdd", "esem", *QUICK, paths]
    assert run(dataset, tmp_path, *flags, levels=["participant"]) == [0]
    assert run(dataset, tmp_path, *flags, levels=["group"], report=True) == [0]
    for method in ("correlation", "cdd"):
        edges = table(tmp_path, f"group/*{method}_edges.tsv").set_index(["source", "target"])
        assert edges.loc[list(LOOP), "selected"].all()
        assert not edges.loc[("MACC24", "HPC"), "selected"]
    models = table(tmp_path, "group/*esem_models.tsv.gz")
    assert len(models) == 128
    assert models["rank"].notna().eq(models["excluded"].isna()).all()
    own = table(tmp_path, "sub-0/func/*esem_edges.tsv")
    assert set(map(frozenset, own[["source", "target"]].to_numpy())) == set(map(frozenset, LOOP))
    page = (tmp_path / "group.html").read_text()
    assert "The winner in each subject" in page
    assert "Directions that the subjects share" in page
    assert "Which direction is stronger?" in (tmp_path / "sub-0.html").read_text()


@pytest.mark.parametrize(("null", "warned"), [("auto", True), ("theoretical", False)])
def test_subjects_under_different_nulls_are_pointed_out(tmp_path, null, warned):
    rng = np.random.default_rng(0)
    tables = [pd.DataFrame(rng.normal(size=(60, 11))).add_prefix("R") for _ in range(3)]
    tables[0]["R0"] = 1.0
    flags = ["--methods", "cdd", *QUICK, f"cdd.null={null}", "cdd.threshold=0.2"]
    assert run(imported(tmp_path, tables), tmp_path / "out", *flags) == [0, 0]
    sidecar = next(tmp_path.glob("out/group/*cdd_edges.json")).read_text()
    assert ("theoretical null in 1 of 3 subjects" in sidecar) == warned


def test_an_edited_matrix_is_searched_again_and_no_survivor_is_reported(dataset, tmp_path):
    matrix, out = tmp_path / "base.csv", tmp_path / "out"
    flags = ["--methods", "esem", *QUICK, f"esem.matrix={matrix}"]
    matrix.write_text("SCC25,OFC11,HPC\n0,1,0\n0,0,1\n0,0,0\n")
    assert run(dataset, out, *flags) == [0, 0]
    assert len(table(out, "group/*esem_edges.tsv")) == 2
    matrix.write_text("SCC25,OFC11,MACC24\n0,0,1\n0,0,0\n0,0,0\n")
    assert run(dataset, out, *flags, levels=["group"], report=True) == [0]
    assert table(out, "group/*esem_edges.tsv").empty
    assert not list(out.glob("sub-0/func/*esem_edges.tsv"))
    assert "No model survives: the nearest" in (out / "group.html").read_text()


@pytest.mark.parametrize("base", [[], ["--set", "esem.paths=HPC -> OFC"]])
def test_a_bad_base_model_stops_before_any_work(dataset, tmp_path, base):
    assert run(dataset, tmp_path, "--methods", "esem", *base, levels=["participant"]) == [64]
    assert not list(tmp_path.glob("sub-*"))


def test_the_james2009_preset_uses_the_papers_conventions(dataset, tmp_path):
    assert run(dataset, tmp_path, "--preset", "james2009", *QUICK) == [0, 0]
    models = table(tmp_path, "group/*esem_models.tsv.gz")
    assert len(models) == 2**13
    assert models["rank"].equals(models["rank_psi"])
    assert models.set_index("paths").loc["OFC11 -> HPC", "df"] == 2


def test_the_lee2019_preset_gives_the_authors_numbers(data_dir, tmp_path):
    series = pd.read_csv(data_dir / "cdd/input.tsv", sep="\t")
    dataset = imported(tmp_path, [pd.concat([series[:5] + 1, series])] * 2)
    assert run(dataset, tmp_path / "out", "--preset", "lee2019") == [0, 0]
    expected = pd.read_csv(data_dir / "cdd/gcmr.tsv", sep="\t")
    found = expected.merge(table(tmp_path / "out", "sub-0/func/*cdd_edges.tsv"))
    assert len(found) == 20
    # gcmr's search stops within about 1e-7 of the maximum, and our tables keep as many digits.
    np.testing.assert_allclose(found["weight"], found["rho2"], atol=1e-6, rtol=0)


@pytest.mark.slow
def test_the_lee2019_preset_makes_the_papers_design_of_ds000228(shared, tmp_path):
    people = pd.read_csv(shared / "data/ds000228/participants.tsv", sep="\t")
    series = path_model({("A", "B"): 0.5}, subjects=len(people), volumes=40)
    for label, own in zip(people["participant_id"], series, strict=True):
        own.to_csv(tmp_path / f"s{label.removeprefix('sub-')}.tsv", sep="\t", index=False)
    dataset, out = imported(tmp_path, []), tmp_path / "out"
    shutil.copyfile(shared / "data/ds000228/participants.tsv", dataset / "participants.tsv")
    assert run(dataset, out, "--preset", "lee2019", "--factors", "Age", "Gender") == [0, 0]
    levels = json.loads((out / "group/task-rest_status.json").read_text())["Levels"]
    assert [len(levels["Age"]), len(levels["Gender"])] == [3, 2]
    assert table(out, "group/*cdd_desc-edges_stats.tsv")["term"].nunique() == 3
