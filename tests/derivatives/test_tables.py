import json

import numpy as np
import pandas as pd
import pytest

from bidsconn._files import atomic
from bidsconn.derivatives import tables
from bidsconn.derivatives.tables import Table, parse_columns, read_table, write_table
from bidsconn.errors import DataError, OutputError

NAMES = ["=1+1", "@x", "-a", "'=b", "007", "None", "NA", 'say "hi"', "tab\there", "<script>", "é"]


@pytest.mark.parametrize("few", [0, 1000])
@pytest.mark.parametrize("name", ["t.tsv", "t.tsv.gz"])
def test_text_and_numbers_come_back_as_written(tmp_path, monkeypatch, name, few):
    monkeypatch.setattr(tables, "_FEW_CELLS", few)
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


def test_numbers_are_spelled_as_python_spells_them(tmp_path):
    rng = np.random.default_rng(0)
    near = [1, 1 - 1e-13, 1 - 5e-13, 1 + 5e-12, 1.5, -1.25]
    values = np.concatenate(
        [
            rng.normal(size=10_000),
            rng.integers(0, 2**64, 10_000, np.uint64).view(float),
            np.outer(10.0 ** np.arange(-20, 20), near).ravel(),
            [0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1.7e308],
        ]
    )
    flags = np.resize([0, 1, np.nan, 0.25], len(values))
    write_table(tmp_path / "t.tsv", Table(pd.DataFrame({"x": values, "y": flags}), ""), {})
    cells = [f"{x + 0.0:.12g}".replace("nan", "n/a") for x in np.c_[values, flags].ravel().tolist()]
    assert (tmp_path / "t.tsv").read_text().split() == ["x", "y", *cells]


@pytest.mark.parametrize("count", [7, len(NAMES)])
def test_the_quick_reader_agrees_with_pandas_and_sees_a_cut(tmp_path, count):
    path = tmp_path / "t.tsv"
    values = np.r_[np.nan, np.random.default_rng(0).normal(size=count - 1)]
    write_table(path, Table(pd.DataFrame({"=a": NAMES[:count], "b": values, "c": 1}), ""), {})
    found, table = parse_columns(path.read_bytes(), path, ["=a", "b"], ["=a"]), read_table(path)
    assert list(found) == ["=a", "b"] and found["=a"].tolist() == NAMES[:count]
    np.testing.assert_array_equal(found["b"], table["b"])
    with pytest.raises(DataError, match=r"t\.tsv.*--overwrite"):
        parse_columns(path.read_bytes()[:-5], path, ["b"], ["=a"])
