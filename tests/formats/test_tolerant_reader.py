import random

import numpy as np
import pytest

from bidsconn._text import defuse, read_text
from bidsconn.errors import BidsconnError, DataError
from bidsconn.formats import delimited, tables
from bidsconn.formats.numbers import to_numbers
from bidsconn.formats.tables import read_matrix, read_table
from tests.dataset.trees import write

TEXT = "name\tx\tsite\nPrécuneus\t-1.5\tNone\nleft IPL\t20.25\tn/a\nNA\t3\tb\n"
NUMBERS = "PCC\tPrécuneus\tV1\n0.5\t-1.25\t1200.125\nn/a\tn/a\tn/a\n1e-3\t3\t2.5\n"
VALUES = [[0.5, -1.25, 1200.125], [np.nan] * 3, [0.001, 3, 2.5]]

FORMS = {
    "clean": lambda t: t.encode(),
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: t.encode("cp1252"),
    "decomposed accents": lambda t: t.replace("é", "e\u0301"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "commas": lambda t: t.replace("\t", ","),
    "commas and spaces": lambda t: t.replace("\t", " , "),
    "semicolons": lambda t: t.replace("\t", ";"),
    "decimal commas": lambda t: t.replace(".", ","),
    "semicolons and decimal commas": lambda t: t.replace("\t", ";").replace(".", ","),
    "quoted decimal commas": lambda t: "".join(
        ",".join(f'"{cell}"' for cell in line.replace(".", ",").split("\t")) + "\n"
        for line in t.splitlines()
    ),
    "aligned with spaces": lambda t: t.replace("left IPL", '"left IPL"').replace("\t", "   "),
    "stray spaces": lambda t: t.replace("\t", " \t\u00a0").replace("\n", " \n"),
    "typographic minus": lambda t: t.replace("-1", "\u22121"),
    "blank lines": lambda t: "\n" + t.replace("\n", "\n\n"),
    "empty rows below": lambda t: t + "\t\t\n\t\t\n",
    "empty column": lambda t: t.replace("\n", "\t\n"),
    "title": lambda t: "Study 1, exported 2024\n" + t,
    "padded title": lambda t: "Study 1\t\t\n\t\t\n" + t,
    "title of three words": lambda t: "my own study\n" + t.replace("\t", ","),
    "comments": lambda t: "# made by hand\n" + t + "# end\n",
    "declared delimiter": lambda t: "sep=;\n" + t.replace("\t", ";"),
}


@pytest.mark.parametrize("expect", [(), ("name", "x")])
@pytest.mark.parametrize("form", FORMS)
def test_text_table_in_every_form(tmp_path, form, expect):
    table = read_table(write(tmp_path / "t.tsv", FORMS[form](TEXT)), expect=expect)
    assert table.columns == ("name", "x", "site")
    assert table.text("NAME") == ["Précuneus", "left IPL", "NA"]
    assert table.text("Site") == ["None", "", "b"]
    assert table.numbers("X").tolist() == [-1.5, 20.25, 3]


@pytest.mark.parametrize("header", [None, True])
@pytest.mark.parametrize("form", FORMS)
def test_matrix_in_every_form(tmp_path, form, header):
    matrix = read_matrix(write(tmp_path / "t.tsv", FORMS[form](NUMBERS)), header=header)
    assert matrix.columns == ("PCC", "Précuneus", "V1")
    np.testing.assert_array_equal(matrix.values, VALUES)


@pytest.mark.parametrize("form", FORMS)
def test_headerless_matrix_in_every_form(tmp_path, form):
    matrix = read_matrix(write(tmp_path / "t.txt", FORMS[form](NUMBERS.partition("\n")[2])))
    assert matrix.columns is None
    np.testing.assert_array_equal(matrix.values, VALUES)


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        (",a,b\n0,0.5,1.5\n1,2.5,3.5\n", ("a", "b"), ("0", "1")),  # pandas
        ('"a" "b"\n"1" 0.5 1.5\n"2" 2.5 3.5\n', ("a", "b"), ("1", "2")),  # R
        ("# a b\n0.5 1.5\n2.5 3.5\n", ("a", "b"), None),  # NumPy
        ("0\t1\n0.5\t1.5\n2.5\t3.5\n", ("0", "1"), None),  # giga_connectome
        ("from\ta\tb\na\t0.5\t1.5\nb\t2.5\t3.5\n", ("a", "b"), ("a", "b")),
        ("a,0.5,1.5\nb,2.5,3.5\n", None, ("a", "b")),
        ("a,b,note\n0.5,1.5,fine\n2.5,3.5,\n", ("a", "b"), None),
    ],
)
def test_names_as_programs_write_them(tmp_path, text, columns, rows):
    matrix = read_matrix(write(tmp_path / "t.txt", text))
    assert (matrix.columns, matrix.rows) == (columns, rows)
    assert matrix.values.tolist() == [[0.5, 1.5], [2.5, 3.5]]


@pytest.mark.parametrize("first", ["0 0 0", "0 1 1", "0 1 2"])
def test_a_first_row_of_whole_numbers_is_data(tmp_path, first):
    assert read_matrix(write(tmp_path / "t.txt", f"{first}\n1 0 0\n0 1 0\n")).values.shape == (3, 3)


def test_quick_and_tolerant_ways_agree_to_the_bit(tmp_path):
    values = np.random.default_rng(0).normal(size=(50, 7)) * 10.0 ** np.arange(-9, 12, 3)
    text = "\n".join("\t".join(map(repr, row)) for row in values.tolist())
    for form in ("clean", "semicolons and decimal commas"):
        assert (read_matrix(write(tmp_path / "t.tsv", FORMS[form](text))).values == values).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\n0.5\t1\n0.5\n1.5\t2\n", "line 3: 1 cells for 2"),
        ("a,b\n0,5,1,5\n2,5,3,5\n", "cells for 2 columns"),
        ("0.5\t1\n0.5\t1\t2\n1.5\t2\t3\n2.5\t2\t3\n", "line 1: 2 cells for 3"),
        ("a\tb\n0.5\t1\n\t\n1.5\t2\n", "line 3: a row of empty cells is ambiguous"),
        ("a\tb\n0.5\t1\n#DIV/0!\t2\n", "line 3, column 1: '#DIV/0!' is not a number"),
        ("a\tb\n1,250\t2,500\n", "'1,250' is ambiguous"),
        ("a\tb\n0,5\t1.250\n", "'1.250' is ambiguous"),
        ("a\tb\n", "no rows of numbers"),
        (" \n", "is empty"),
        ("PK\x03\x04rest", "spreadsheet"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_matrix(write(tmp_path / "t.tsv", text))


def test_a_required_header_is_not_taken_from_the_data(tmp_path):
    with pytest.raises(DataError, match="where the header should be"):
        read_matrix(write(tmp_path / "t.tsv", "0.5\t1.5\n2.5\t3.5\n"), header=True)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,250", "0,5"], [1.25, 0.5]),
        (["1.250", "2"], [1.25, 2]),
        (["1,250.5", "1,250,000"], [1250.5, 1250000]),
        (["1.250,5", "1'250.5", "1 250"], [1250.5, 1250.5, 1250]),
    ],
)
def test_thousands_and_decimal_marks(cells, values):
    assert to_numbers(cells, str).tolist() == values


def test_quotes(tmp_path):
    spanning = read_table(write(tmp_path / "t.csv", 'id,note,n\n1,"two\nlines, here",5\n2,x,6\n'))
    assert spanning.text("note") == ["two\nlines, here", "x"]
    with pytest.raises(DataError, match="line 2"):  # ditto marks must not swallow a row
        read_table(write(tmp_path / "t.tsv", 'id\tnote\tn\n1\t"\t5\n2\t"\t6\n'), expect=["id"])


def test_defused_names_come_back(tmp_path):
    names = ("=A1", "-x", "'+y", "'plain")
    path = write(tmp_path / "t.tsv", "\t".join(map(defuse, names)) + "\n1.5\t2\t3\t4\n")
    assert read_matrix(path).columns == read_table(path).columns == names


def test_columns_that_clash_or_lack(tmp_path):
    table = read_table(write(tmp_path / "t.tsv", "Age\tAGE\n1\t2\n"))
    assert table.find("Age") == "Age"
    with pytest.raises(DataError, match="each could be"):
        table.find("age")
    with pytest.raises(DataError, match="no column 'sex'"):
        table.text("sex")
    with pytest.raises(DataError, match="several columns named 'a'"):
        read_table(write(tmp_path / "t.tsv", "a\ta\n1\t2\n"))


def test_a_row_of_totals_is_no_record(tmp_path, caplog):
    assert len(read_table(write(tmp_path / "t.tsv", TEXT + "Total\t21.75\t\n")).rows) == 3
    assert "line 5 sums up" in caplog.text


def test_one_stray_byte_spoils_no_other_accent(tmp_path, caplog):
    assert read_text(write(tmp_path / "t.txt", "Zürich ".encode() + b"\xe9")) == "Zürich é"
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize("module", [delimited, tables])
def test_limit_on_cells(tmp_path, monkeypatch, module):
    monkeypatch.setattr(module, "MAX_CELLS", 5)
    with pytest.raises(DataError, match="the limit is 5"):
        read_matrix(write(tmp_path / "t.tsv", NUMBERS))


def test_no_text_gives_a_traceback(tmp_path):
    rng, read = random.Random(0), 0
    pieces = ["\t", "\t", ",", ";", " ", "\n", "\n", '"', "#", "a", "b", "1", "2.5", "n/a", "\0"]
    for _ in range(600):
        path = write(tmp_path / "t.tsv", "".join(rng.choices(pieces, k=rng.randrange(14))))
        for reader in (read_table, lambda p: read_table(p, expect=["a"]), read_matrix):
            try:
                reader(path)
                read += 1
            except BidsconnError as error:
                assert str(path) in str(error)
    assert read > 200
