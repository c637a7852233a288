"""When a run's first sample was taken, on every route."""

import pytest

from bidsconn.dataset.timeseries import read_series
from tests.dataset import trees
from tests.dataset.trees import MNI, the_problem, the_run, write

EVENTS = "onset\tduration\ttrial_type\n4\t2\tgo\n"
SLICES = {"RepetitionTime": 2, "SliceTiming": [0, 1, 0.5, 1.5]}
OLD = {"PipelineDescription": {"Name": "fMRIPrep", "Version": "20.2.1"}}
SIDECAR = f"sub-01/func/sub-01_task-a_space-{MNI}_desc-preproc_bold.json"
REPORT = "sub-01/figures/sub-01_task-a_desc-summary_bold.html"
APPLIED, NOT = (f"<li>Slice timing correction: {word}</li>" for word in ("Applied", "Not applied"))


def start_of(root, **settings):
    start = the_run(root, **settings).start
    return start and start.seconds


def preprocessed(root, sidecar, raw, files):
    trees.fmriprep(folder := root / "derivatives/prep")
    write(root / "task-a_events.tsv", EVENTS)
    write(root / "task-a_bold.json", raw)
    write(folder / SIDECAR, {"RepetitionTime": 2, **sidecar})
    for name, content in files.items():
        write(folder / name, content)


@pytest.mark.parametrize(
    ("sidecar", "raw", "files", "expected"),
    [
        ({"SliceTimingCorrected": True, "StartTime": 0.96}, SLICES, {}, 0.96),
        ({"SliceTimingCorrected": True, "StartTime": 0}, SLICES, {REPORT: APPLIED}, 0),
        ({"SliceTimingCorrected": False}, SLICES, {"dataset_description.json": OLD}, None),
        ({}, SLICES, {"dataset_description.json": OLD}, 0.75),
        ({}, SLICES, {"dataset_description.json": OLD, REPORT: NOT}, None),
        ({}, SLICES, {REPORT: APPLIED, "sub-01.html": APPLIED + NOT}, 0.75),
        ({}, {}, {"sub-01.html": APPLIED * 2}, 1),
        ({}, {}, {"dataset_description.json": OLD}, None),
        ({}, SLICES, {"dataset_description.json": {"GeneratedBy": [{"Name": "C-PAC"}]}}, None),
    ],
)
def test_every_generation_of_fmriprep(tmp_path, sidecar, raw, files, expected):
    preprocessed(tmp_path, sidecar, raw, files)
    assert start_of(tmp_path) == expected
    assert start_of(tmp_path, start_time=0.25) == 0.25


def test_a_start_time_in_milliseconds_is_not_taken_for_0(tmp_path):
    preprocessed(tmp_path, {"StartTime": 960}, {}, {})
    assert the_run(tmp_path).events is None
    assert "StartTime as 960" in str(the_problem(tmp_path, **{"usem.inputs": ["go"]}))


def test_raw_runs_start_where_their_slices_are_moved_to(tmp_path):
    trees.raw(tmp_path, **SLICES)
    write(tmp_path / "task-a_events.tsv", EVENTS)
    assert start_of(tmp_path) == 0.75
    assert start_of(tmp_path, **{"raw.slice_timing": False}) is None


@pytest.mark.parametrize(
    ("sidecar", "given", "onset", "start"),
    [
        ({}, None, 4, None),
        ({"StartTime": 1.5}, None, 2.5, 1.5),
        ({"NumberOfVolumesDiscardedByNonsteadyStatesDetector": 1}, 0.5, 1.5, 0.5),
        ({"OnsetShift": -1.0}, None, 4, 1),
        ({"OnsetShift": -1.0}, 1.5, 3.5, 1.5),
        ({"OnsetShift": 0.0}, None, 4, None),
        ({"OnsetShift": 0.0, "OnsetShiftSource": "StartTime"}, None, 4, 0),
    ],
)
def test_the_onsets_of_a_table_move_once(tmp_path, sidecar, given, onset, start):
    trees.series(tmp_path, sidecar={"RepetitionTime": 2, **sidecar})
    write(tmp_path / "task-a_events.tsv", EVENTS)
    series = read_series(the_run(tmp_path, start_time=given)).series
    assert (series.events[0].onset, series.start_times.get(0)) == (onset, start)
