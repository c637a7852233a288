"""A scan's values, from participants.tsv, sessions.tsv and phenotype/."""

import pytest

from bidsconn.dataset.phenotype import Phenotypes
from bidsconn.errors import DataError, UsageError

SCANS = {f"{a}_ses-{b}": {"sub": a, "ses": b} for a in ("01", "02") for b in ("01", "02")}


def dataset(root, files):
    for subject in ("01", "02"):
        (root / f"sub-{subject}").mkdir()
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text.replace(" ", "\t").replace("|", "\n") + "\n")
    return Phenotypes(root)


def cells(tables, name, scans=SCANS):
    return tables.column(name, scans).fillna("-").tolist()


def test_a_trait_holds_for_every_scan_and_what_varies_only_for_its_own(tmp_path):
    text = "participant_id Session sex age|1 1.0 F 10|1 2.0 n/a 12|2 1.0 M 20"
    tables = dataset(tmp_path, {"participants.tsv": text})
    assert cells(tables, "sex") == ["F", "F", "M", "M"]
    assert cells(tables, "age") == ["10", "12", "20", "-"]


def test_rows_that_the_files_cannot_tell_apart_stop_only_the_column_that_differs(tmp_path):
    tables = dataset(
        tmp_path, {"participants.tsv": "participant_id run sex age|01 1 F 10|01 2 F 11"}
    )
    assert tables.table(SCANS)["sex"].count() == 2
    with pytest.raises(DataError, match=r"sub-01_ses-01 several values of age \(10, 11\)"):
        tables.column("age", SCANS)


def test_sessions_go_before_participants_and_a_bad_file_costs_only_its_subject(tmp_path, caplog):
    files = {
        "participants.tsv": "participant_id age|sub-01 10|sub-02 20",
        "sub-01/sub-01_sessions.tsv": "session_id Age|ses-01 10.5|ses-02 12",
        "sub-02/sub-02_sessions.tsv": "when age|a 1|b 2",
    }
    assert cells(dataset(tmp_path, files), "age") == ["10.5", "12", "20", "20"]
    assert "sub-02_sessions.tsv has no column 'session_id'" in caplog.text
    assert "is from participants.tsv for sub-02_ses-01" in caplog.text


def test_a_phenotype_is_named_by_its_table_when_two_have_it(tmp_path):
    files = {
        "phenotype/bprs.tsv": "participant_id total|sub-01 30|sub-02 -9",
        "phenotype/bprs.json": '{"total":{"Levels":{"-9":"missing"}}}',
        "phenotype/sofas.tsv": "participant_id total|sub-01 5|sub-02 6",
        "phenotype/notes.tsv": "a b|1 2",
    }
    tables = dataset(tmp_path, files)
    assert cells(tables, "bprs.total") == ["30", "30", "-", "-"]
    with pytest.raises(UsageError, match=r"bprs\.total, sofas\.total"):
        tables.column("total", SCANS)
    with pytest.raises(UsageError, match=r"no column 'b'.*notes\.tsv"):
        tables.column("b", SCANS)


def test_sessions_that_are_spelled_otherwise_are_named(tmp_path, caplog):
    tables = dataset(tmp_path, {"participants.tsv": "participant_id visit age|01 pre 1|01 post 2"})
    assert cells(tables, "age") == ["-"] * 4
    assert "has rows for ses-post, pre, and none for ses-01, 02" in caplog.text
