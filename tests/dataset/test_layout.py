"""Names and inheritance, where pybids alone would go wrong."""

from pathlib import Path

import pytest

from bidsconn.dataset.entities import parse
from tests.dataset.trees import plan, raw, runs_of, the_run, write


@pytest.mark.parametrize(
    ("name", "entities", "suffix"),
    [
        ("sub-01_run-001_acq-a+b_bold.nii.gz", {"run": "001", "acq": "a+b"}, "bold"),
        ("sub-01_run-1b_hand-left_bold.nii", {"run": "1b", "hand": "left"}, "bold"),
        ("sub-01_task-go-nogo_bold.nii", {}, "task-go-nogo_bold"),
        ("sub-01_bold_space-T1w_preproc.nii.gz", {"space": "T1w"}, "bold_preproc"),
    ],
)
def test_names_inside_and_outside_bids(name, entities, suffix):
    assert parse(Path("/task-x/ses-y") / name)[1:3] == ({"sub": "01", **entities}, suffix)


@pytest.mark.parametrize("asked", [[], ["01"]], ids=["everyone", "one"])
@pytest.mark.parametrize(
    "above", ["study", "task-b/ses-9/run-7_acq-z", "a [b] é*", "derivatives/x"]
)
def test_a_run_inherits_only_what_applies(tmp_path, monkeypatch, asked, above):
    monkeypatch.chdir(tmp_path)
    root = Path(above)
    raw(root, "sub-01_ses-1_task-a_run-1_echo-1_hand-left")
    sidecars = {
        "sub-01_task-a": True,
        "ses-1/sub-01_run-001": True,
        "ses-1/func/sub-01_echo-01": True,
        "ses-1/func/sub-01_hand-left": True,
        "ses-2/sub-01_task-a": False,
        "sub-02_task-a": False,
        "sub-01_task-a-b": False,
        "sub-01_run-10": False,
        "sub-01_run-1b": False,
        "sub-01_acq-z": False,
        "sub-01_hand-right": False,
    }
    for stem in sidecars:
        write(root / "sub-01" / f"{stem}_bold.json", {stem: 1})
    metadata = the_run(root, participant_label=asked).metadata
    assert {stem: stem in metadata for stem in sidecars} == sidecars


@pytest.mark.parametrize("description", ["[1]", "{", '{"DatasetType": "derivative"}'])
def test_one_bad_file_stops_nobody_else(tmp_path, description):
    for subject in "123":
        raw(tmp_path, f"sub-{subject}_task-a")
    write(tmp_path / "dataset_description.json", description)
    write(tmp_path / "sub-1/func/sub-1_task-a_bold.json", "{")
    write(tmp_path / "sub-2/func/sub-2_task-a_bold.json", '{"RepetitionTime": 2}'.encode("utf-16"))
    found = plan(tmp_path)
    assert [unit.entities["sub"] for unit in found.units] == ["2", "3"]


def test_linked_folders_are_read_under_their_own_names(tmp_path):
    raw(tmp_path / "elsewhere")
    events = "sub-01/func/sub-01_task-a_events.tsv"
    write(tmp_path / "elsewhere" / events, "onset\tduration\n1\t1\n")
    (tmp_path / "study").mkdir()
    (tmp_path / "study/sub-01").symlink_to(tmp_path / "elsewhere/sub-01")
    (root := tmp_path / "link").symlink_to(tmp_path / "study")
    for asked in ([], ["01"]):
        assert [r.events for r in runs_of(plan(root, participant_label=asked))] == [root / events]
