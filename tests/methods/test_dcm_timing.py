"""Series that were sampled 1 s into each volume give one answer, however that is told."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli import tools
from bidsconn.models.dcm import simulate
from tests.dcm_cases import PAIR, PAIR_TOML, PAIR_VALUES, blocks
from tests.studies import read, run


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("timing")
    late = simulate(replace(PAIR, delay=1.0), PAIR_VALUES, blocks(160), tr=2.0, volumes=80, snr=60)
    for subject in (1, 2):
        pd.DataFrame(late.values, columns=["X", "Y"]).to_csv(root / f"s{subject}.csv", index=False)
    pd.DataFrame(late.events).to_csv(root / "events.tsv", sep="\t", index=False)
    (root / "model.toml").write_text(PAIR_TOML)
    for name, more in (("untold", []), ("told", ["--start-time", "1"])):
        words = [str(root / "s{subject}.csv"), str(root / name), "--tr", "2", *more]
        assert tools.main(["import", *words, "--events", str(root / "events.tsv")]) == 0
    fitted(root, root / "told", root / "out", "--set", "dcm.delay=1")
    return root


def fitted(root, source, output, *options):
    config = ["--config", root / "model.toml"]
    assert run(source, output, "participant", *config, *options, methods=["dcm"]) == 0
    return read(output, "sub-1*_model-dcm_parameters.tsv")["estimate"]


def record(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path, json.loads(path.read_text())


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("told", []),
        ("told", ["--set", "dcm.delay=0.75"]),
        ("untold", ["--set", "dcm.delay=1"]),
        ("untold", ["--start-time", "1", "--set", "dcm.delay=1"]),
        ("out", []),
        ("out", ["--set", "dcm.delay=1"]),
    ],
)
def test_every_route_recovers_the_rates(root, tmp_path, source, options):
    found = fitted(root, root / source, tmp_path, "--participant-label", "1", *options)
    np.testing.assert_allclose(found, list(PAIR_VALUES.values()), rtol=0.05)
    assert record(tmp_path, "*dcm_status.json")[1]["Results"]["StartTimes"] == [1]


def test_untold_timing_is_named_at_both_levels(root, tmp_path):
    fitted(root, root / "untold", tmp_path)
    assert "--start-time 1." in str(record(tmp_path, "sub-1*dcm_status.json")[1]["Findings"])
    assert run(root / "untold", tmp_path, "group", methods=["dcm"]) == 0
    assert "2 of 2 subjects: samples +1 s" in str(record(tmp_path, "task*dcm_status.json")[1])


def test_the_group_refuses_fits_that_counted_the_delay_twice(root, tmp_path):
    out = shutil.copytree(root / "out", tmp_path / "out")
    path, content = record(out, "sub-2*dcm_status.json")
    del content["Results"]["StartTimes"]
    path.write_text(json.dumps(content))
    run(root / "told", out, "group", methods=["dcm"])
    assert "subjects 2 counted" in record(out, "task*dcm_status.json")[1]["Reason"]
