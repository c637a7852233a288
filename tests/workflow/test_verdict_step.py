"""The verdict through the commands, and the check of group effects for delay and noise."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.verdict.cohorts import Scanning, cohort
from bidsconn.simulate import network_bold
from bidsconn.workflow.group import verdict
from tests.studies import read, run, write_run, write_series

PAIRS = np.kron(np.eye(3), [[0, 0.9], [0, 0]])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A -> B, C -> D and E -> F. In group b, B is slower, D is noisier, and E -> F is weaker."""
    folder = write_series(tmp_path_factory.mktemp("study"), 24, regions="ABCDEF")
    for number in range(1, 25):
        b, weights = number % 2 == 0, PAIRS.copy()
        weights[4, 5] -= 0.5 * b
        delay, noise = np.eye(6)[1] * 2.5 * b, 0.3 + np.eye(6)[3] * b
        values = network_bold(weights, volumes=240, tr=2, noise=noise, delay=delay, seed=number)
        write_run(folder, f"sub-{number:02d}_task-rest", pd.DataFrame(values, columns=[*"ABCDEF"]))
    out = tmp_path_factory.mktemp("out")
    assert run(folder, out, "participant") == 0
    return folder, out


def test_effects_of_delay_and_noise_are_told_from_one_of_coupling(study):
    assert run(*study, "group", "--factors", "group", "--set", "group.alpha=0.01") == 0
    findings = read(study[1], "*findings_summary.tsv").query(
        "test == 'glm' and measure == 'weight'"
    )
    by_source = findings.set_index("source")
    assert by_source.loc["A", "confounded_by"] == "delay"
    assert by_source.loc["A", "delay_difference"] == pytest.approx(2.5, abs=0.5)
    assert by_source.loc["C", "confounded_by"] == "noise"
    assert by_source.loc["C", "noise_difference"] > 0.3
    assert pd.isna(by_source.loc["E", "confounded_by"])


def test_the_table_its_sidecar_and_the_methods_text(study):
    assert run(*study, "group") == 0
    edges = read(study[1], "task-rest_desc-verdict_edges.tsv")
    assert list(edges)[:6] == [
        "source",
        "target",
        "grade",
        "evidence",
        "explained_by",
        "lag_seconds",
    ]
    arrows = edges.query("grade == 'supported'")
    assert sorted(arrows["source"] + arrows["target"]) == ["AB", "CD", "EF"]
    sidecar = json.loads((study[1] / "group" / "task-rest_desc-verdict_edges.json").read_text())
    assert set(edges) <= set(sidecar)
    assert "both halves of the cohort" in (study[1] / "logs" / "CITATION.md").read_text()
    assert run(*study, "group", "--set", "group.verdict=false") == 0
    assert not list(study[1].rglob("*verdict_edges*"))


def test_the_verdict_takes_over_skew_s_pass_only_with_the_same_settings(
    study, tmp_path, monkeypatch
):
    passes, gather = [], verdict.gather
    monkeypatch.setattr(verdict, "gather", lambda *a, **k: passes.append(1) or gather(*a, **k))
    out, few = tmp_path, ("--participant-label", *(f"{n:02d}" for n in range(1, 11)))
    assert run(study[0], out, "participant", *few, methods=["skew"]) == 0
    tables = []
    # The second run finds skew done; the third asks for other links than skew's.
    for options, own in (((), 0), ((), 1), (("--set", "group.alpha=0.01"), 2)):
        assert run(study[0], out, "group", *few, *options, methods=["skew"]) == 0
        assert len(passes) == own
        tables.append(read(out, "*verdict_edges.tsv"))
    assert len(tables[0]) == 3
    pd.testing.assert_frame_equal(*tables[:2])


@pytest.mark.slow
def test_a_collider_waits_for_a_word_on_the_global_signal(tmp_path):
    source, out, weights = write_series(tmp_path / "in", 8), tmp_path / "out", np.zeros((3, 3))
    weights[:2, 2] = 0.9
    series = cohort(weights, 8, Scanning(bursts=False), np.random.default_rng(0))
    for number, values in enumerate(series, 1):
        write_run(source, f"sub-{number:02d}_task-rest", pd.DataFrame(values, columns=[*"ABC"]))

    def supported(*stated):
        options = [
            word for said in stated for word in ("--set", f"group.upstream_global_signal={said}")
        ]
        assert run(source, out, "group", *options) == 0
        return (read(out, "*verdict_edges.tsv")["grade"] == "supported").sum()

    assert run(source, out, "participant") == 0
    assert [supported(), supported("kept")] == [0, 2]
    (source / "task-rest_timeseries.json").write_text('{"GlobalSignalRegressed": false}')
    assert run(source, out, "participant") == 0
    assert [supported(), supported("removed")] == [2, 0]
    # XCP-D names its strategy beside the image. One subject's removal counts for all.
    (source / "task-rest_timeseries.json").unlink()
    image = source / "sub-01" / "func" / "sub-01_task-rest_desc-denoised_bold.json"
    image.write_text('{"NuisanceParameters": "36P"}')
    assert run(source, out, "participant") == 0
    assert supported("kept") == 0
    assert "kept was not followed" in (out / "group" / "task-rest_status.json").read_text()
