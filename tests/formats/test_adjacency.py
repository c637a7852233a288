import pytest

from bidsconn.errors import DataError
from bidsconn.formats.adjacency import read_adjacency


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0\n0 0 1\n0 0 0\n",
        "A,B,C\n0,1,0\n0,0,1\n0,0,0\n",
        "source\tC\tB\tA\nA\t0\t1\t0\nB\t1\tn/a\t0\nC\t0\t0\t0\n",
        "C,B,A,source\n0,1,0,A\n1,0,0,B\n0,0,0,C\n",
        "a,b,C\n0,1,0\n0,0,1\n0,0,0\n",
        ";A;B;C\r\nA;0;1;0\r\nB;0;0;1\r\nC;0;0;0\r\n",
    ],
)
def test_rows_are_sources_with_or_without_names(tmp_path, text):
    (path := tmp_path / "base.txt").write_text(text)
    assert read_adjacency(path, ["A", "B", "C"]) == [("A", "B"), ("B", "C")]


@pytest.mark.parametrize(
    "text", ["7,24\n0,1\n0,0\n", ",7,24\n7,0,1\n24,0,0\n", "from,7,24\n7,0,1\n24,0,0\n"]
)
def test_regions_that_are_named_by_numbers(tmp_path, text):
    (path := tmp_path / "base.csv").write_text(text)
    assert read_adjacency(path, ["3", "7", "24"]) == [("7", "24")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1\n0 0\n", "unnamed"),
        ("A,B\n0,1\n", "1 rows and 2 columns"),
        ("A,D\n0,1\n0,0\n", "no regions: 'D'"),
        ("A,a\n0,1\n0,0\n", "several columns named 'A'"),
        ("A,B\n0,0.5\n0,0\n", "A -> B holds 0.5"),
    ],
)
def test_a_wrong_matrix_is_named_with_its_fault(tmp_path, text, words):
    (path := tmp_path / "base.csv").write_text(text)
    with pytest.raises(DataError, match=words):
        read_adjacency(path, ["A", "B", "C"])
