"""Reruns into one folder: other studies, removed subjects, and stale group results."""

import itertools
import json
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest

from bidsconn.derivatives import reader
from bidsconn.simulate import network_bold
from bidsconn.workflow.same_study import likeness
from tests.studies import digests, read, run, write_run, write_series

QUICK = ("--set", "group.verdict=false", "group.permutations=99", "group.resamples=20")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    write_series(folder / "study", 5, regions="ABC", volumes=80)
    assert run(folder / "study", folder / "out", "participant") == 0
    return folder


@pytest.fixture
def folders(fitted, tmp_path):
    """A copy, which is thereby a study that was moved."""
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    return tmp_path / "study", tmp_path / "out"


def rescan(study, subjects, task="rest"):
    """Other people's scans under these labels."""
    for label in subjects:
        values = network_bold(np.zeros((3, 3)), volumes=80, tr=2.0, seed=100 + int(label))
        write_run(study, f"sub-{label}_task-{task}", pd.DataFrame(values, columns=list("ABC")))


def drop_rows(study, *labels):
    table = read(study, "participants.tsv")
    kept = table[~table["participant_id"].isin([f"sub-{label}" for label in labels])]
    kept.to_csv(study / "participants.tsv", sep="\t", index=False)


def drop_folders(study, *labels):
    for label in labels:
        shutil.rmtree(study / f"sub-{label}")


def as_released(out):
    """Strip what release 0.1.0 did not record."""
    for path in out.rglob("*_status.json"):
        record = json.loads(path.read_text())
        kept = {key: record[key] for key in record if key not in ("Origin", "MadeFrom")}
        path.write_text(json.dumps(kept | {"Fingerprint": "old", "BaseFingerprint": "old"}))


def analysed(out):
    return read(out, "*_subjects.tsv")["participant_id"].str.removeprefix("sub-").tolist()


ALL = ["01", "02", "03", "04", "05"]


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("level", ["participant", "group"])
def test_another_study_at_the_same_path_with_the_same_name_is_refused(
    folders, capsys, level, released
):
    study, out = folders
    if released:
        as_released(out)
    rescan(study, ALL)
    before = digests(out)
    assert run(study, out, level, "--overwrite", "--participant-label", "02") == 64
    assert "another study" in capsys.readouterr().err and digests(out) == before


@pytest.mark.parametrize(("labels", "task"), [(["11", "12"], "rest"), (["01", "02"], "film")])
def test_a_study_with_other_labels_or_tasks_is_refused_unless_vouched_for(
    folders, tmp_path, labels, task
):
    _, out = folders
    rescan(tmp_path / "other", labels, task)
    assert run(tmp_path / "other", out, "participant") == 64
    assert run(tmp_path / "other", out, "participant", "--same-study") == 0


def test_a_study_that_was_moved_renamed_grown_and_corrected_is_the_same(folders, capsys):
    study, out = folders
    (study / "dataset_description.json").write_text('{"Name": "A better name"}')
    rescan(study, ["01", "02", "06"])
    assert run(study, out, "participant") == 0
    assert "6 done, 6 already finished" in capsys.readouterr().err


@pytest.mark.parametrize("released", [False, True])
def test_scans_that_were_all_preprocessed_anew_are_the_same_study(folders, released):
    study, out = folders
    if released:
        as_released(out)
    for label in ALL:
        table = read(study, f"sub-{label}*_timeseries.tsv")[4:]
        noise = np.random.default_rng(0).normal(size=table.shape) * table.std().to_numpy()
        write_run(study, f"sub-{label}_task-rest", 3 * table + noise + 100)
    assert run(study, out, "participant", "--participant-label", "03") == 0


def test_a_job_that_has_only_its_own_subject_at_hand_is_accepted(folders):
    study, out = folders
    drop_folders(study, *ALL)
    rescan(study, ["06"])
    assert run(study, out, "participant") == 0


def test_an_array_job_reads_one_other_subject(folders, monkeypatch):
    study, out = folders
    rescan(study, ["06"])
    seen, read_units = set(), reader.read_units
    monkeypatch.setattr(reader, "read_units", lambda r, s: seen.add(s) or read_units(r, s))
    assert run(study, out, "participant", "--participant-label", "06") == 0
    assert len(seen - {"06"}) == 1


def test_likeness_tells_versions_of_a_scan_from_other_scans():
    scans = [network_bold(np.zeros((6, 6)), volumes=60, tr=2.0, seed=s) for s in range(40)]
    assert max(likeness(a, b) for a, b in itertools.pairwise(scans)) < 0.25
    other_atlas = scans[0][3:, ::-1] + 0.3 * scans[1][3:]
    other_atlas[10:15] = np.nan
    assert likeness(scans[0], other_atlas) > 0.6


@pytest.mark.parametrize("name", ["sub-01.html", "README", "code/mine.py", "sub-01/func/a.tsv"])
def test_a_folder_with_the_files_of_others_is_refused_and_left_alone(folders, tmp_path, name):
    mine = tmp_path / "mine" / name
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    before = digests(tmp_path / "mine")
    assert run(folders[0], tmp_path / "mine", "participant") == 64
    assert digests(tmp_path / "mine") == before


def test_logs_scripts_and_gathered_subjects_do_not_make_a_folder_foreign(folders, tmp_path):
    study, out = folders
    for name in (".DS_Store", "run.log", "logs/slurm-1.out", "code/slurm/submit.sh"):
        (tmp_path / "new" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "new" / name).touch()
    (out / "dataset_description.json").unlink()
    for folder in (tmp_path / "new", out):
        assert run(study, folder, "participant", "--participant-label", "01") == 0


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("rows", "scans", "left", "named"),
    [
        (["03"], ["03"], ["03"], "sub-03"),
        ([], ["03"], ["03"], "sub-03"),
        (ALL[:3], ALL[:3], ALL[:3], "sub-01, sub-02, sub-03"),
        (["03"], ALL, ["03"], "sub-03"),
        (["03"], [], [], "does not list sub-03"),
        ([], ALL[:3], [], "scans of sub-01, sub-02, sub-03"),
        ([], ALL, [], "5 subjects"),
    ],
)
def test_a_removed_subject_is_left_out_and_named_but_archived_scans_are_no_removal(
    folders, capsys, rows, scans, left, named, released
):
    study, out = folders
    if released:
        as_released(out)
    drop_rows(study, *rows)
    drop_folders(study, *scans)
    before = digests(out / "sub-03")
    assert run(study, out, "group", *QUICK) == 0
    assert analysed(out) == [label for label in ALL if label not in left]
    reasons = read(out, "exclusions.tsv")["reason"]
    assert [reason.startswith("Removed from the study") for reason in reasons] == [True] * len(left)
    assert named in capsys.readouterr().err and digests(out / "sub-03") == before


def test_a_removed_subject_with_older_settings_does_not_block_the_group(folders):
    study, out = folders
    drop_folders(study, "03")
    assert run(study, out, "participant", "--detrend") == 0
    assert run(study, out, "group", *QUICK) == 0
    assert "03" not in analysed(out)


def is_stale(out):
    marks = {
        (out / "group" / "STALE.txt").exists(),
        "Stale" in json.loads((out / "group" / "task-rest_status.json").read_text()),
    }
    (mark,) = marks
    return mark


def test_group_results_are_stale_from_a_change_of_their_series_until_they_are_renewed(
    folders, capsys
):
    study, out = folders
    assert run(study, out, "group", *QUICK) == 0
    (out / "group.html").write_text("<body><main>results</main></body>")
    tables = digests(out / "group", "*.tsv")
    rescan(study, ["06"])
    assert run(study, out, "participant", "--overwrite") == 0
    assert run(study, out, "participant", "--participant-label", "01", methods=["granger"]) == 0
    assert not is_stale(out) and "are stale" not in capsys.readouterr().err

    for label in ("01", "02"):
        rescan(study, [label])
        assert run(study, out, "participant", "--participant-label", label) == 0
    assert is_stale(out) and "are stale" in capsys.readouterr().err
    assert (out / "group.html").read_text().count("Stale: task-rest.") == 1
    assert digests(out / "group", "*.tsv") == tables

    assert run(study, out, "group", *QUICK, report=True) == 0
    assert not is_stale(out) and "Stale" not in (out / "group.html").read_text()


def test_a_method_whose_fits_were_redone_leaves_the_findings_until_it_is_renewed(folders, capsys):
    study, out = folders
    assert run(study, out, "participant", methods=["granger"]) == 0
    assert run(study, out, "group", *QUICK, methods=["correlation", "granger"]) == 0
    assert run(study, out, "participant", "--set", "granger.order=3", methods=["granger"]) == 0
    assert is_stale(out)
    assert run(study, out, "group", *QUICK) == 0
    assert list(reader.read_cohorts(out)[0].methods) == ["correlation"]
    assert "group tables of granger" in capsys.readouterr().err
    assert (out / "group" / "STALE.txt").read_text().split("\n\n")[1] == "task-rest_model-granger\n"


def test_a_named_analysis_stays_stale_while_another_is_renewed(folders):
    study, out = folders
    assert run(study, out, "group", "--analysis", "first", *QUICK) == 0
    (out / "group-first.html").write_text("<main></main>")
    assert run(study, out, "participant", "--detrend") == 0
    assert run(study, out, "group", *QUICK) == 0
    assert (out / "group" / "first" / "STALE.txt").exists() and not is_stale(out)
    assert "Stale" in (out / "group-first.html").read_text()


def test_a_released_folder_resumes_and_its_group_results_become_stale(data_dir, tmp_path):
    with tarfile.open(data_dir / "format1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    study, out = tmp_path / "study", tmp_path / "output"
    name = "sub-02_task-movie_space-MNI152NLin2009cAsym_atlas-lee2019"
    write_run(study, name, read(out, "sub-02*_timeseries.tsv"))
    assert run(study, out, "participant") == 0
    assert "task-movie_model-cdd" in (out / "group" / "STALE.txt").read_text()
    assert "Stale" in json.loads((out / "group" / "task-movie_status.json").read_text())


def test_the_log_gives_each_methods_own_number_of_subjects(folders, capsys):
    study, out = folders
    some = ("--participant-label", *ALL[:3])
    assert run(study, out, "participant", *some, methods=["granger"]) == 0
    both = ["correlation", "granger"]
    assert run(study, out, "group", *QUICK, methods=both) == 0
    log = capsys.readouterr().err
    assert "granger used 3 of 5 subjects, without sub-04, sub-05" in log
    assert "correlation used 5 subjects" in log
