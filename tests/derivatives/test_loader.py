import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bidsconn
from bidsconn.errors import MissingInputError, NothingSelectedError, UsageError
from tests.studies import read, run, write_run, write_series


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Full and compact. Subject 02 lacks D, 03 is too short, and 01 has a second task."""
    root = tmp_path_factory.mktemp("load")
    study = write_series(root / "study", 4, regions=["A", "NA", "=C", "D"])
    tables = {s: read(study, f"sub-{s}*_timeseries.tsv") for s in ("01", "02", "03")}
    write_run(study, "sub-01_task-film", tables["01"][::-1])
    write_run(study, "sub-02_task-rest", tables["02"].drop(columns="D").iloc[:, ::-1])
    write_run(study, "sub-03_task-rest", tables["03"][:12])
    for form in ("full", "compact"):
        run(study, root / form, "participant", "--outputs", form, methods=("granger", "usem"))
    run(study, root / "full", "group", "--task-label", "rest", methods=("granger",))
    return root / "full", root / "compact"


def test_both_forms_give_the_tables_on_disk(folders):
    full, compact = map(bidsconn.load, folders)
    for part in ("edges", "nodes", "regions"):
        pd.testing.assert_frame_equal(getattr(full, part)(), getattr(compact, part)())
    edges = compact.edges("granger")
    assert list(edges)[:6] == ["participant_id", "task", "atlas", "method", "source", "target"]
    own = edges.query("participant_id == 'sub-04'")
    on_disk = read(folders[0], "sub-04*granger_edges.tsv")
    np.testing.assert_array_equal(own["f"], on_disk["f"])
    assert set(own["source"]) == {"A", "NA", "=C", "D"}
    assert list(compact.edges(columns=["weight"]))[-2:] == ["lag", "weight"]
    left_out = compact.status.query("status != 'done'")
    assert left_out["participant_id"].tolist() == ["sub-03"]
    assert [len(s.valid) for s in compact.series()] == compact.units["total_volumes"].tolist()
    group = full.group("edges", "granger")
    np.testing.assert_array_equal(group["n"], read(folders[0], "task*granger_edges.tsv")["n"])


@pytest.mark.parametrize(("method", "lag", "what"), [("granger", None, ""), ("usem", 1, "Lag1")])
def test_a_stack_lines_up_regions_as_source_by_target(folders, method, lag, what):
    stack = bidsconn.load(folders[1], task="rest").stack(method, lag=lag)
    assert stack.units["participant_id"].tolist() == ["sub-01", "sub-02", "sub-04"]
    assert stack.regions == ("A", "NA", "=C", "D")
    spelled = ["A", "NA", "'=C", "D"]
    for subject, values in zip(stack.units["participant_id"], np.asarray(stack), strict=True):
        matrix = read(folders[0], f"{subject}_task-rest*{method}_desc-weight{what}_relmat.tsv")
        np.testing.assert_array_equal(
            values, matrix.set_index("source").reindex(spelled).reindex(columns=spelled)
        )


def test_mistakes_are_named_with_the_choices(folders, tmp_path):
    results = bidsconn.load(folders[0], subject=["sub-01", "02"])
    for kind, words, call in [
        (NothingSelectedError, "'granger'", lambda: results.edges("grange")),
        (NothingSelectedError, "desc-search_steps", lambda: results.table("search_steps")),
        (UsageError, "'weight'", lambda: results.stack("granger", "weigth")),
        (UsageError, "no measure", lambda: results.stack("granger", "path_verdict")),
        (UsageError, "'p_fdr'", lambda: results.edges("granger", columns=["pfdr"])),
        (UsageError, "lag=", lambda: results.stack("usem")),
        (NothingSelectedError, "'rest'", lambda: bidsconn.load(folders[0], task="rests")),
        (NothingSelectedError, "no subject 09", lambda: bidsconn.load(folders[0], sub="09")),
        (UsageError, "'task'", lambda: bidsconn.load(folders[0], tasks="rest")),
        (NothingSelectedError, "group level", lambda: bidsconn.load(folders[1]).group()),
        (MissingInputError, "no output", lambda: bidsconn.load(tmp_path)),
    ]:
        with pytest.raises(kind, match=words):
            call()


def test_importing_the_package_loads_no_library():
    code = "import sys, bidsconn; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_stale_group_results_come_with_a_warning(tmp_path):
    study, out = write_series(tmp_path / "study", 3), tmp_path / "out"
    assert run(study, out, "participant") == 0 and run(study, out, "group") == 0
    assert run(study, out, "participant", "--select", "A", "B") == 0
    with pytest.warns(UserWarning, match="Stale: task-rest_model-correlation"):
        assert len(bidsconn.load(out).group("edges", "correlation")) == 20
