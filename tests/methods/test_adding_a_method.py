"""A method is its folder: the manual's example joins the app with no edit anywhere else."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bidsconn.methods.registry import NAMES
from tests.studies import read, write_series

ROOT = Path(__file__).parents[2]

# As if the folder stood in bidsconn/methods.
COMMANDS = """
import sys
from bidsconn import methods
methods.__path__.append(sys.argv[1])
from bidsconn.cli.app import main
common = ["--preset", "lenient", "--nprocs", "1"]
assert main([*sys.argv[2:], "participant", *common]) == 0
assert main([*sys.argv[2:], "group", "--factors", "group", *common]) == 0
"""


def test_the_manuals_method_runs_through_both_levels_to_the_report(tmp_path):
    page = (ROOT / "docs" / "extending.md").read_text()
    for name, text in re.findall(
        r"^```\w+\n# (lagged/\S+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE
    ):
        (tmp_path / "more" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "more" / name).write_text(text)
    study, out = write_series(tmp_path / "study", 6), tmp_path / "out"
    subprocess.run([sys.executable, "-c", COMMANDS, tmp_path / "more", study, out], check=True)

    series = read(study, "sub-01*_timeseries.tsv")
    edges = read(out, "sub-01*_model-lagged_edges.tsv")
    expected = np.corrcoef(series["A"][:-1], series["B"][1:])[0, 1]
    assert edges.query("source == 'A' and target == 'B'")["weight"].item() == pytest.approx(
        expected
    )
    assert list(edges["selected"]) == list(edges["weight"].abs() > 0.1)
    assert set(read(out, "*_model-lagged_desc-edges_stats.tsv")["term"]) == {"group"}
    assert "The strongest edge" in (out / "sub-01.html").read_text()
    assert "Lagged correlation" in (out / "group.html").read_text()


@pytest.mark.parametrize("package", ["settings", "report", "workflow"])
def test_the_general_code_names_no_method(package):
    named = [
        (path.name, word)
        for path in (ROOT / "bidsconn" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        for field in ("value", "attr", "module")
        if isinstance(word := getattr(node, field, None), str)
        and re.fullmatch(rf"(bidsconn\.methods\.)?({'|'.join(NAMES)})(\.[\w.]+)?", word)
    ]
    assert named == []
