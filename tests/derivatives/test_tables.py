import json

import numpy as np
import pandas as pd
import pytest

from bidsconn._files import atomic
from bidsconn.derivatives.tables import Table, read_table, write_table
from bidsconn.errors import OutputError

NAMES = ["=1+1", "@x", "-a", "'=b", "007", "None", "NA", 'say "hi"', "tab\there", "<script>", "é"]


@pytest.mark.parametrize("name", ["t.tsv", "t.tsv.gz"])
def test_text_and_numbers_come_back_as_written(tmp_path, name):
    numbers = [np.pi * 1e-9, np.nan, np.inf, -np.inf, *range(7)]
    frame = pd.DataFrame({"=name": NAMES, "value": numbers, "flag": True})
    write_table(tmp_path / name, Table([frame[:4], frame[4:]], "", compressed="gz" in name), {})
    back = read_table(tmp_path / name)
    assert back["=name"].tolist() == NAMES
    np.testing.assert_allclose(back["value"], numbers, rtol=1e-11)
    assert back["flag"].tolist() == [1] * len(NAMES)


def test_no_cell_starts_a_formula_and_the_sidecar_is_strict_json(tmp_path):
    frame = pd.DataFrame({"+x": ["=1+1", "-2"], "y": [-1.5, np.nan]})
    write_table(tmp_path / "t.tsv", Table(frame, "", metadata={"A": np.nan, "B": np.inf}), {})
    assert (tmp_path / "t.tsv").read_text() == "'+x\ty\n'=1+1\t-1.5\n-2\tn/a\n"
    sidecar = json.loads((tmp_path / "t.json").read_text(), parse_constant=pytest.fail)
    assert (sidecar["A"], sidecar["B"]) == (None, "inf")


@pytest.mark.parametrize(
    ("stop", "seen"),
    [
        (OSError(28, "No space left on device"), OutputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_an_unfinished_write_leaves_the_old_file_and_nothing_else(tmp_path, stop, seen):
    path = tmp_path / "t.tsv"
    path.write_text("old")
    with pytest.raises(seen), atomic(path) as scratch:
        scratch.write_text("half")
        raise stop
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("t.tsv", "old")]
