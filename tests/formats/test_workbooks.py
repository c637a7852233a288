import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bidsconn.dataset.events import read_events
from bidsconn.dataset.participants import read_participants
from bidsconn.errors import DataError
from bidsconn.formats.tables import read_matrix, read_table
from bidsconn.timeseries import Event


def workbook(path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path)
    return path


@pytest.mark.parametrize("corner", [0, 2])
def test_series_as_pandas_writes_them(tmp_path, corner):
    table = pd.DataFrame(
        np.random.default_rng(0).normal(size=(9, 3)), columns=["A", "B, left", "C"]
    )
    table.iloc[4, 1] = np.nan
    table.to_excel(tmp_path / "s.xlsx", startrow=corner, startcol=corner)
    matrix = read_matrix(tmp_path / "s.xlsx")
    assert matrix.columns == ("A", "B, left", "C")
    np.testing.assert_allclose(matrix.values, table, rtol=1e-15)


def test_participants_with_a_title_padded_numbers_and_a_date(tmp_path, caplog):
    rows = [["My study"], [], ["ID", "age", "left"], [7, 20.5, True], [12.0, None, False]]
    rows.append([datetime.date(2024, 1, 2), 30, True])
    workbook(
        tmp_path / "participants.xlsx", rows, lambda s: setattr(s["A4"], "number_format", "000")
    )
    frame = read_participants(tmp_path).fillna("")
    assert frame.T.to_dict("list") == {"007": ["20.5", "TRUE"], "12": ["", "FALSE"]}
    assert "into dates" in caplog.text


def test_other_sheets_are_named(tmp_path, caplog):
    rows = [["onset", "duration", "trial_type"], [1.125, 2, "go"]]
    path = workbook(tmp_path / "e.xlsx", rows, lambda s: s.parent.create_sheet("Old").append([1]))
    assert read_events(path)[0] == (Event("go", 1.125, 2),)
    assert "'Sheet' is read, and not 'Old'" in caplog.text


def test_what_cannot_be_read(tmp_path):
    path = workbook(tmp_path / "t.xlsx", [["id", "age"], [1, "=20+1"]])
    with pytest.raises(DataError, match="cell B2 is a formula"):
        read_table(path)
    with pytest.raises(DataError, match="is empty"):
        read_table(workbook(path, []))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(DataError, match="spreadsheet"):
        read_table(path)
