import numpy as np
import pandas as pd
import pytest

from bidsconn.dataset.events import read_events
from bidsconn.dataset.participants import find_column, numeric, read_participants
from bidsconn.errors import DataError, MissingInputError, UsageError
from bidsconn.timeseries import Event
from tests.dataset.trees import write


def participants(root, text):
    write(root / "participants.tsv", text)
    return read_participants(root)


def column(*cells):
    return pd.Series(cells, index=[f"0{i}" for i in range(len(cells))], name="age", dtype=object)


def test_ds000228_keeps_its_level_none(shared):
    frame = read_participants(shared / "data" / "ds000228")
    assert frame.shape == (155, 18)
    assert (frame[find_column(frame, "scanlog: slice gap")] == "None").sum() == 28
    expected = pd.read_csv(frame.attrs["path"], sep="\t")
    for name in ("Age", "ToM Booklet-Matched"):
        np.testing.assert_allclose(numeric(frame[name]), expected[name], rtol=1e-15)
    assert numeric(frame["AgeGroup"]) is None


def test_identifiers_with_and_without_prefix(tmp_path):
    frame = participants(tmp_path, "Subject ID;Drug dose\nsub-01;None\n02;n/a\nSUB-A_3;NA\n")
    assert list(frame.index) == ["01", "02", "A3"]
    assert frame["Drug dose"].isna().tolist() == [False, True, True]
    assert find_column(frame, "drug_dose") == "Drug dose"
    with pytest.raises(UsageError, match="Did you mean 'Drug dose'"):
        find_column(frame, "drug dos")


def test_leading_zeros_that_a_spreadsheet_dropped(tmp_path, caplog):
    for label in ("001", "02", "002"):
        (tmp_path / f"sub-{label}").mkdir()
    assert list(participants(tmp_path, "participant_id\tage\n1\t5\n2\t6\n").index) == ["001", "2"]
    assert "1 as sub-001" in caplog.text


def test_doubled_subjects_must_agree(tmp_path):
    assert len(participants(tmp_path, "participant_id\tage\nsub-01\tn/a\n01\t\n")) == 1
    with pytest.raises(DataError, match="line 3: sub-01 is listed again"):
        participants(tmp_path, "participant_id\tage\nsub-01\t5\n01\t6\n")


def test_where_the_table_is_looked_for(tmp_path):
    derived = tmp_path / "derivatives" / "fmriprep"
    derived.mkdir(parents=True)
    assert read_participants(derived).empty and not read_participants(derived).attrs
    (tmp_path / "participants.tsv").symlink_to("absent")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_participants(derived)
    write(tmp_path / "absent", "participant_id\nsub-01\n")
    assert read_participants(derived).attrs["path"] == tmp_path / "participants.tsv"
    assert list(participants(derived, "participant_id\nsub-02\n").index) == ["02"]


def test_numbers_words_and_capped_ages(caplog):
    np.testing.assert_array_equal(numeric(column("8,5", np.nan, "89+")), [8.5, np.nan, 89])
    assert "89+ is read as its bound" in caplog.text
    assert numeric(column("F", "M", "1")) is None
    with pytest.raises(DataError, match="'age', sub-02: 'unknown' is not a number"):
        numeric(column("8", "9", "unknown"))


def test_untidy_events(tmp_path):
    rows = ["30,0,b", "10,n/a,a", "-4,6,a", "500,1,a", "n/a,1,a", "20,1,n/a", "15,2,None"]
    path = write(tmp_path / "e.tsv", "\n".join(["Onset,Duration,Trial Type", *rows]))
    events, warnings = read_events(path, seconds=100)
    assert events == (Event("a", -4, 6), Event("a", 10, 0), Event("None", 15, 2), Event("b", 30, 0))
    causes = ("no onset", "no trial_type", "after the run", "no duration", "before the first")
    assert all(cause in warning for cause, warning in zip(causes, warnings, strict=True))


def test_events_with_modulation_a_shift_and_no_type(tmp_path):
    path = write(tmp_path / "e.tsv", "onset\tduration\tmodulation\n12\t1\t0,5\n")
    assert read_events(path, shift=10) == ((Event("event", 2, 1, 0.5),), ())
    assert read_events(write(path, "onset\tduration\n")) == ((), ())


@pytest.mark.parametrize(
    ("text", "message"),
    [("onset\tduration\n1\t-2\n", "line 2: a negative"), ("start\tduration\n1\t2\n", "'onset'")],
)
def test_unusable_events(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_events(write(tmp_path / "e.tsv", text))
