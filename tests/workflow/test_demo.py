"""The demo study through both levels: the planted effect, and the outputs as BIDS."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout

from benchmarks.verdict.demo import faults
from bidsconn.cli.tools import main
from bidsconn.simulate.demo import PLANTED_EDGE, SHARED_EDGES
from bidsconn.simulate.study import study_regions
from tests.studies import read, run

pytestmark = pytest.mark.slow

NAMES = study_regions()["name"]
PLANTED = frozenset(NAMES[list(PLANTED_EDGE)])


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", str(folder), "--nprocs", "1"]) == 0
    return folder


def pairs(rows):
    return set(map(frozenset, zip(rows["source"], rows["target"], strict=True)))


def test_the_demo_finds_its_network_and_its_planted_difference(demo):
    group = demo / "output" / "group"
    found = read(group, "*_desc-findings_summary.tsv").dropna(subset="source")
    found = found.query("test == 'glm' and p_study < 0.05")
    for method in ("correlation", "cdd", "usem", "gimme"):
        assert pairs(found[found["method"] == method].nlargest(1, "statistic")) == {PLANTED}
    assert set(found["term"]) == {"group"}
    arrows = read(group, "*_model-skew_edges.tsv").query("selected == 1")
    truth = {(NAMES[a], NAMES[b]) for a, b in SHARED_EDGES}
    assert truth <= set(zip(arrows["source"], arrows["target"], strict=True))
    assert faults(demo / "output") == []
    assert (demo / "output" / "group.html").exists()


def test_shuffled_labels_find_an_effect_no_more_often_than_chance(demo, tmp_path):
    out = shutil.copytree(demo / "output", tmp_path / "out")
    table, rng = read(demo / "study", "participants.tsv"), np.random.default_rng(0)
    alarms = []
    for _ in range(20):
        table["shuffled"] = rng.permutation(table["group"])
        table.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
        design = ["--factors", "shuffled", "--set", "group.tests=glm"]
        assert run(tmp_path, out, "group", *design, methods=["cdd"]) == 0
        alarms.append((read(out, "*_desc-findings_summary.tsv")["p_study"] < 0.05).any())
    assert sum(alarms) <= 3  # at a rate of 5%, 4 of 20 has a chance under 2%


def test_the_official_validator_passes(demo):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    command = [validator, demo / "output", "--format", "json"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    assert done.returncode == 0


def test_pybids_pairs_each_table_with_its_own_sidecar(demo, tmp_path):
    out = tmp_path / "out"
    shutil.copytree(demo / "output", out, ignore=shutil.ignore_patterns("sub-[12]*", "sub-0[2-9]*"))
    layout = BIDSLayout(out, validate=False, is_derivative=True)
    tables = layout.get(extension=".tsv")
    assert len(tables) == len(list(out.rglob("*.tsv"))) > 50
    for table in tables:
        own = json.loads(Path(table.path).with_suffix(".json").read_text())
        own = {key: value for key, value in own.items() if value is not None}  # pybids drops nulls
        assert own.items() <= table.get_metadata().items(), table.filename


def test_every_column_is_described(demo):
    free_form = ("_timeseries.tsv", "_relmat.tsv", "_events.tsv", "_subjects.tsv")
    folders = (demo / "output" / "group", demo / "output" / "sub-01")
    undescribed = {
        (path.name, column)
        for folder in folders
        for path in folder.rglob("*.tsv")
        if not path.name.endswith(free_form)
        for column in pd.read_csv(path, sep="\t", nrows=0)
        if column not in json.loads(path.with_suffix(".json").read_text())
    }
    assert undescribed == set()
