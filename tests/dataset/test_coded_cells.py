import numpy as np
import pandas as pd
import pytest

from bidsconn.dataset.events import read_events
from bidsconn.dataset.identifiers import subject_labels
from bidsconn.dataset.participants import (
    categorical,
    numeric,
    read_participants,
    term_doubts,
    used_as,
)
from bidsconn.errors import DataError
from tests.dataset.trees import plan, series, the_problem, the_run, write

IQ = [95, 112, 88, 104, 121, 99, 107, 93]


def column(root, cells, name="x", said=None):
    rows = "".join(f"sub-{i:02d}\t{cell}\n" for i, cell in enumerate(cells, 1))
    write(root / "participants.tsv", f"participant_id\t{name}\n{rows}")
    write(root / "participants.json", {name: said} if said else {})
    return read_participants(root)[name]


@pytest.mark.parametrize(
    ("others", "code"),
    [
        *((IQ, code) for code in ("-999", "-9999", "999", "-99", "-9", "-1", "888", "-999.0")),
        ([21, 35, 28, 44, 52, 39, 25], "99"),
        ([1, 2, 3, 4, 5, 3, 2, 4], "9"),
        (range(24), "-9"),
        ([-0.5, 1.2, 0.3], "999.9"),
    ],
)
def test_a_far_code_stops_until_it_is_declared(tmp_path, others, code):
    cells = [code, *others, code]
    with pytest.raises(DataError, match=rf"customary code.*sub-01, sub-{len(cells):02d}\."):
        numeric(column(tmp_path, cells))
    key = code.removesuffix(".0")
    read = numeric(column(tmp_path, cells, said={"Levels": {key: "missing"}}))
    np.testing.assert_array_equal(read, [np.nan, *others, np.nan])
    assert numeric(column(tmp_path, cells, said={"Levels": {key: "measured"}}))["01"] == float(code)


def test_two_codes_do_not_hide_each_other(tmp_path):
    with pytest.raises(DataError, match="'-888'"):
        numeric(column(tmp_path, [*IQ, -999, -888], said={"Levels": {"-999": "Not collected"}}))
    with pytest.raises(DataError, match="customary code"):
        numeric(column(tmp_path, [*IQ, -999, 999]))


@pytest.mark.parametrize(
    "cells",
    [
        IQ,
        [-1, 0, 1] * 4,
        [-1, 1] * 4,
        range(-9, 10),
        range(10),
        [55, 61, 77, 88, 70, 66, 99, 82, 74],
        [412, 999, 650, 830, 1200, 540, 777],
        [-1, 0.83, 1, 0.9, 0.27, -0.6, 1, 0.75],
        [97, 98, 99, 96, 95, 100, 88],
    ],
)
def test_values_that_only_look_like_codes(tmp_path, cells):
    assert numeric(column(tmp_path, cells)).tolist() == list(cells)


def test_no_real_phenotype_is_refused(shared, tmp_path):
    data = shared / "data"
    cni = data / "cni_adhd" / "SupportingInfo" / "phenotypic_training.csv"
    (tmp_path / "participants.csv").symlink_to(cni)
    for root in (tmp_path, data / "ds000228", data / "qtab_film", data / "stages_psychosis"):
        frame = read_participants(root)
        typed = [numeric(frame[name]) for name in frame]
        assert any(numbers is not None for numbers in typed)


def test_levels_make_a_factor_unless_they_only_anchor_a_scale(tmp_path):
    sites = {"Levels": {"1": "North", "2": {"Description": "Lake"}, "3": "South", "9": "unknown"}}
    text = column(tmp_path, ["1.0", "2.0", "3.0", "9.0"] * 3, said=sites)
    assert numeric(text) is None and text.count() == 9
    assert used_as(categorical(text)) == "a factor of 3 levels (1.0, 2.0, 3.0)"
    ends = {"Levels": {"1": "never", "7": "always"}}
    assert used_as(numeric(column(tmp_path, range(1, 8), said=ends))) == "a number"


@pytest.mark.parametrize("meaning", ["no response", "Dementia of unknown cause", "missing teeth"])
def test_levels_that_only_sound_missing(tmp_path, meaning):
    assert column(tmp_path, [0, 1], said={"Levels": {"0": meaning, "1": "other"}}).count() == 2


def test_numbered_sites_are_names_and_other_few_numbers_are_doubted(tmp_path):
    assert numeric(column(tmp_path, [1, 2, 3] * 4, "Site_ID")) is None
    (doubt,) = term_doubts(numeric(column(tmp_path, [1, 2, 3] * 4, "arm")))
    assert "1, 2, 3, and was used as a number" in doubt
    for cells in ([0, 1] * 6, [9, 10, 11] * 4):
        assert not term_doubts(numeric(column(tmp_path, cells)))


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ("control.", "holds both"),
        ("Control", "holds both"),
        ("con trol", "holds both"),
        ("?", "names no group, for sub-09"),
        ("#REF!", "names no group"),
        ("-999", "customary code"),
    ],
)
def test_cells_that_are_no_level(tmp_path, odd, message):
    with pytest.raises(DataError, match=message):
        categorical(column(tmp_path, ["control", "patient"] * 4 + [odd]))


def test_dots_spaces_signs_and_typos_among_levels(tmp_path):
    typed = categorical(column(tmp_path, ["New York", "New\u00a0York", ".", "Boston"]))
    assert typed.cat.codes.tolist() == [1, 1, -1, 0]
    for levels in (["+", "-"], ["A+", "A-"], ["1-2", "12"]):
        assert categorical(column(tmp_path, levels * 2)).nunique() == 2
    (doubt,) = term_doubts(categorical(column(tmp_path, ["control", "patient"] * 3 + ["contorl"])))
    assert "'contorl', which is much like 'control'" in doubt


@pytest.mark.parametrize(("age", "second"), [("20,5", "1.432"), ("20", "980")])
def test_thousands_marks_are_not_read_as_decimals(tmp_path, age, second):
    write(tmp_path / "participants.tsv", f"id;age;icv\n1;{age};1.250\n2;21;{second}\n")
    with pytest.raises(DataError, match=r"'icv'.*'1\.250'.*thousands"):
        numeric(read_participants(tmp_path)["icv"])


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["1.0", "10.0", "sub-12.0", "7,00"], ["1", "10", "12", "7"]),
        (["1.1", "2.0"], ["11", "20"]),
        (["999", "1.000"], ["999", "1000"]),
        (["1.23457E+11", "2-Jan", "1e+05", "2E10"], [None, None, "100000", "2E10"]),
    ],
)
def test_retyped_identifiers(tmp_path, written, labels):
    assert subject_labels(written, tmp_path) == labels


def test_a_retyped_row_never_reaches_another_subject(tmp_path, caplog):
    for label in ("01", "10", "100", "2", "02"):
        (tmp_path / f"sub-{label}").mkdir()
    table = pd.DataFrame({"participant_id": [1.0, 10.0, 2.0], "age": [5, 6, 7]})
    table.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
    assert read_participants(tmp_path)["age"].to_dict() == {"01": "5", "10": "6"}
    assert "could belong to any of sub-02, sub-2" in caplog.text


def events(path, onsets, duration=10, types=("go",)):
    rows = (f"{t}\t{duration}\t{types[i % len(types)]}\n" for i, t in enumerate(onsets))
    return write(path, "onset\tduration\ttrial_type\n" + "".join(rows))


ONSETS = np.arange(0, 290, 20)


@pytest.mark.parametrize(
    ("onsets", "duration", "tr", "message"),
    [
        (ONSETS * 1000, 10_000, 2, "line 16: the last onset is 280000.*milliseconds"),
        (ONSETS + 1.7e9, 10, 2, "a clock's"),
        (ONSETS / 60, 0.1, 2, "minutes"),
        (ONSETS, 500, 2, "durations seem to be milliseconds"),
        (ONSETS * 2, 20, 0.5, "fit its 600 volumes"),
    ],
)
def test_event_times_in_another_unit(tmp_path, onsets, duration, tr, message):
    with pytest.raises(DataError, match=message):
        read_events(events(tmp_path / "e.tsv", onsets, duration), seconds=300, tr=tr)


def test_times_that_may_count_volumes_and_a_run_cut_short(tmp_path):
    path = events(tmp_path / "e.tsv", ONSETS)
    assert "may count volumes" in read_events(path, seconds=600, tr=2)[1][0]
    assert read_events(path, seconds=300, tr=2)[1] == ()
    assert len(read_events(path, seconds=90, tr=2)[0]) == 5


def test_events_in_milliseconds_stop_only_what_needs_them(tmp_path):
    path = series(tmp_path, rows=150).with_name("sub-01_task-a_events.tsv")
    events(path, ONSETS * 1000)
    assert the_run(tmp_path).events is None
    assert "milliseconds" in str(the_problem(tmp_path, usem={"inputs": ["go"]}))


def test_two_spellings_of_a_trial_type(tmp_path):
    with pytest.raises(DataError, match="both 'go' and 'Go'"):
        read_events(events(tmp_path / "e.tsv", ONSETS, types=("go", "Go")))
    for run, name in ((1, "go"), (2, "Go")):
        path = series(tmp_path, f"sub-01_task-a_run-{run}", rows=150)
        events(path.with_name(f"sub-01_task-a_run-{run}_events.tsv"), ONSETS, types=[name])
    assert not plan(tmp_path).problems
    assert "both 'go' and 'Go'" in str(the_problem(tmp_path, usem={"inputs": ["go"]}))
