"""Which files become runs."""

import os
import shutil

import numpy as np
import pytest
from scipy.io import savemat

from bidsconn.cli.app import main
from bidsconn.errors import Excluded, MissingInputError, NothingSelectedError, UsageError
from tests.dataset import trees
from tests.dataset.trees import (
    MNI,
    fmriprep,
    image,
    plan,
    raw,
    runs_of,
    the_problem,
    the_run,
    write,
)


def test_units_join_runs_and_directions(tmp_path):
    for scan in ("dir-AP_run-10", "dir-AP_run-2", "dir-PA_run-1"):
        fmriprep(tmp_path, f"sub-01_ses-1_task-a_acq-mb_{scan}", [f"space-{MNI}_res-2"])
    fmriprep(tmp_path, "sub-01_ses-1_task-a_acq-sb")
    fmriprep(tmp_path, "sub-01_ses-2_task-a_acq-mb")
    first, *others = plan(tmp_path).units
    assert first.entities == {"sub": "01", "ses": "1", "task": "a", "acq": "mb", "space": MNI}
    assert [run.entities["run"] for run in first.runs] == ["2", "10", "1"]
    assert len(others) == 2
    for run in first.runs:
        scan = run.path.name.partition("_space")[0]
        assert run.confounds.name.startswith(f"{scan}_desc") and run.mask.name.startswith(scan)
    apart = plan(tmp_path, per_run=True).units
    assert len(apart) == 5 and apart[0].entities == first.runs[0].entities


@pytest.mark.parametrize(
    ("space", "chosen"),
    [
        (None, f"space-{MNI}_res-2"),
        (f"{MNI}:res-1", f"space-{MNI}_res-1"),
        ("mni152nlin6asym", "space-MNI152NLin6Asym"),
        ("MNIPediatricAsym", "space-MNIPediatricAsym_cohort-2"),
        ("MNIPediatricAsym:cohort-3", "space-MNIPediatricAsym_cohort-3"),
    ],
)
def test_one_space_and_resolution(tmp_path, space, chosen):
    spaces = ["", "space-T1w", "space-MNI152NLin6Asym", f"space-{MNI}_res-1", f"space-{MNI}_res-2"]
    fmriprep(tmp_path, spaces=[*spaces, *(f"space-MNIPediatricAsym_cohort-{n}" for n in (2, 3))])
    run = the_run(tmp_path, space=space)
    assert run.path.name == f"sub-01_task-a_{chosen}_desc-preproc_bold.nii.gz"
    assert run.mask.name == f"sub-01_task-a_{chosen}_desc-brain_mask.nii.gz"


def test_spaces_that_are_not_there(tmp_path):
    fmriprep(tmp_path, "sub-01_task-a_run-1")
    with pytest.raises(NothingSelectedError, match=f"only in {MNI}"):
        plan(tmp_path, space="T1w")
    fmriprep(tmp_path, "sub-01_task-a_run-2", ["space-T1w"])
    assert f"has no file in space {MNI}" in str(the_problem(tmp_path))


def test_a_name_without_a_space_is_native(tmp_path):
    fmriprep(tmp_path, spaces=[""])
    with pytest.raises(UsageError, match="subject's own space"):
        plan(tmp_path)
    assert "no space" in the_run(tmp_path, regions=str(image(tmp_path / "p.nii", 0))).warnings[0]


def test_cifti_goes_with_a_dlabel_atlas(tmp_path):
    volume = fmriprep(tmp_path)
    assert "--cifti-output" in str(the_problem(tmp_path, regions="a.dlabel.nii"))
    for density in ("170k", "91k"):
        path = trees.cifti(
            volume.with_name(f"sub-01_task-a_space-fsLR_den-{density}_bold.dtseries.nii")
        )
    assert the_run(tmp_path).path == volume
    for values in ({"regions": "a.dlabel.nii"}, {"space": "fsLR"}):
        run = the_run(tmp_path, **values)
        assert (run.kind, run.path, run.tr, run.mask) == ("cifti", path, 2, None)


def test_echoes_and_phase_are_not_runs(tmp_path):
    for echo, time in enumerate((0.012, 0.028, 0.044), 1):
        for part in ("mag", "phase"):
            raw(tmp_path, f"sub-01_task-a_echo-{echo}_part-{part}", EchoTime=time)
    assert the_run(tmp_path).path.name == "sub-01_task-a_echo-2_part-mag_bold.nii.gz"
    assert plan(tmp_path).units[0].entities == {"sub": "01", "task": "a"}
    derived = tmp_path / "derivatives" / "fmriprep"
    fmriprep(derived, "sub-01_task-a_echo-1")
    combined = fmriprep(derived)
    assert the_run(tmp_path).path == combined


def test_a_run_never_counts_twice(tmp_path):
    packed = fmriprep(tmp_path, "sub-01_task-a_run-1")
    plain = image(packed.with_suffix(""))
    write(packed.with_name(f"._{packed.name}"), "left by macOS")
    assert the_run(tmp_path).path == packed
    packed.unlink()
    assert the_run(tmp_path).path == plain
    again = fmriprep(tmp_path, "sub-01_task-a_run-01")
    assert "are the same run" in str(the_problem(tmp_path))
    again.unlink()
    fmriprep(tmp_path, "sub-01_task-a")
    assert "has no run number" in str(the_problem(tmp_path))


def test_run_1_takes_the_events_of_run_01(tmp_path):
    derived = tmp_path / "derivatives" / "fmriprep"
    for run in (1, 2):
        fmriprep(derived, f"sub-01_task-a_run-{run}")
    shared = write(tmp_path / "task-a_events.tsv", "onset\tduration\n1\t1\n")
    own = write(tmp_path / "sub-01/func/sub-01_task-a_run-01_events.tsv", "onset\tduration\n2\t1\n")
    for root in (tmp_path, derived):
        assert [run.events for run in runs_of(plan(root))] == [own, shared]


def test_fmriprep_1_0_names(tmp_path):
    stem = f"sub-01/func/sub-01_task-a_bold_space-{MNI}"
    raw(tmp_path)
    derived = tmp_path / "derivatives" / "fmriprep"
    image(derived / f"{stem}_variant-smoothAROMAnonaggr_preproc.nii.gz")
    files = (
        image(derived / f"{stem}_preproc.nii.gz"),
        image(derived / f"{stem}_brainmask.nii.gz", 0),
        trees.table(derived / "sub-01/func/sub-01_task-a_bold_confounds.tsv"),
    )
    assert the_run(tmp_path).files == files


def test_runs_and_inheritance_agree_with_pybids(tmp_path):
    from bids import BIDSLayout

    write(tmp_path / "dataset_description.json", {"Name": "x", "BIDSVersion": "1.9.0"})
    write(tmp_path / "task-a_bold.json", {"RepetitionTime": 2, "A": 0, "B": 0, "C": 0})
    write(tmp_path / "task-a_acq-x_bold.json", {"A": 1})
    write(tmp_path / "task-b_bold.json", {"RepetitionTime": 2, "D": 1})
    write(tmp_path / "sub-01/sub-01_task-a_bold.json", {"B": 2})
    write(tmp_path / "sub-01/ses-1/func/sub-01_ses-1_task-a_acq-x_run-2_bold.json", {"C": 3})
    for start in ("sub-01_ses-1", "sub-01_ses-2", "sub-02_ses-1"):
        for end in ("a_acq-x_run-1", "a_acq-x_run-2", "a_acq-y", "b"):
            image(trees.func(tmp_path, start) / f"{start}_task-{end}_bold.nii.gz")
    layout = BIDSLayout(tmp_path)
    for query in ({}, {"acquisition": "x", "run": 2}, {"session": ["2"], "acquisition": None}):
        chosen = write(tmp_path / "code" / "f.json", {"bold": {"datatype": "func", **query}})
        theirs = layout.get(suffix="bold", extension=".nii.gz", **query)
        ours = runs_of(plan(tmp_path, bids_filter_file=chosen))
        assert {str(r.path): r.metadata for r in ours} == {f.path: f.get_metadata() for f in theirs}
    with pytest.raises(UsageError, match="Did you mean 'acquisition'"):
        plan(tmp_path, bids_filter_file=write(chosen, {"bold": {"aquisition": "x"}}))


def test_labels(tmp_path):
    for scan in ("sub-01_ses-1_task-a", "sub-01_ses-2_task-a", "sub-02_ses-1_task-b"):
        fmriprep(tmp_path, scan)
    asked = {"participant_label": ["sub-01", "01"], "session_label": "ses-2"}
    assert the_run(tmp_path, **asked).entities["ses"] == "2"
    found = plan(tmp_path, task_label=["b", "c"])
    assert len(found.units) == 1 and "No run is labelled task-c." in found.notes
    assert "no sub-03" in str(the_problem(tmp_path, participant_label=["01", "03"]))
    with pytest.raises(NothingSelectedError, match="Did you mean '01'"):
        plan(tmp_path, participant_label="1")
    with pytest.raises(NothingSelectedError, match="task: a, b"):
        plan(tmp_path, task_label="c")


def test_names_outside_bids_are_reported(tmp_path):
    raw(tmp_path)
    raw(tmp_path, "sub-01_task-go-nogo")
    shutil.copytree(tmp_path / "sub-01", tmp_path / "sub-01_old")
    found = plan(tmp_path)
    assert len(runs_of(found)) == 1
    assert "sub-01_task-go-nogo_bold.nii.gz, sub-01_old" in found.notes[-1]
    shutil.copytree(tmp_path / "sub-01", tmp_path / "sub-02")
    assert "not named after its folder" in str(the_problem(tmp_path))


def test_the_source_is_the_same_whoever_is_asked_for(tmp_path):
    for subject in ("01", "02"):
        raw(tmp_path, f"sub-{subject}_task-a")
    fmriprep(tmp_path / "derivatives" / "fmriprep-23")
    assert isinstance(the_problem(tmp_path), Excluded)
    alone = plan(tmp_path, participant_label="02")
    assert not alone.units and "has raw runs but none in" in str(alone.problems[0].error)
    assert {run.kind for run in runs_of(plan(tmp_path, derivatives=tmp_path))} == {"raw"}
    fmriprep(tmp_path / "derivatives" / "other")
    with pytest.raises(UsageError, match="Choose one with --derivatives"):
        plan(tmp_path)


def test_the_output_is_never_input(tmp_path):
    output = tmp_path / "derivatives" / "bidsconn"
    trees.series(output, "sub-01_task-a_atlas-x_desc-denoised")
    with pytest.raises(MissingInputError, match="Found no BOLD runs"):
        plan(tmp_path, output)
    scan = raw(tmp_path)
    assert runs_of(plan(tmp_path, output))[0].path == scan
    assert the_run(output).atlas == "x"


def test_raw_runs_take_the_t1w_of_their_session(tmp_path):
    for session in "123":
        raw(tmp_path, f"sub-01_ses-{session}_task-a")
    first, second = (
        image(tmp_path / f"sub-01/ses-{s}/anat/sub-01_ses-{s}_T1w.nii", 0) for s in "12"
    )
    assert [run.anatomy for run in runs_of(plan(tmp_path))] == [first, second, first]
    assert "fMRIPrep is preferable" in plan(tmp_path).notes[0]


def test_one_subject_costs_the_same_in_any_tree(tmp_path, monkeypatch):
    real, counts = os.scandir, []

    class Counted:
        def __init__(self, folder):
            self.entries = real(folder)

        def __enter__(self):
            for entry in self.entries:
                counts[-1] += 1
                yield entry

        def __exit__(self, *_):
            self.entries.close()

    for size in (10, 100):
        for subject in range(size):
            raw(tmp_path / str(size), f"sub-{subject}_task-a")
            fmriprep(tmp_path / str(size) / "derivatives" / "fmriprep", f"sub-{subject}_task-a")
        counts.append(0)
        with monkeypatch.context() as patch:
            patch.setattr(os, "scandir", Counted)
            assert the_run(tmp_path / str(size), participant_label="7").kind == "volume"
    assert 0 < counts[1] <= counts[0] + 15


def spm(root, subject="NYU_01", run="run1"):
    np.savetxt(write(root / subject / run / "rp_a.txt", ""), np.zeros((trees.VOLUMES, 6)))
    return image(root / subject / run / "swra.nii")


PATTERNS = {
    "bold_pattern": "{subject}/{run}/sw*.nii",
    "confounds_pattern": "{subject}/{run}/rp_*.txt",
    "tr": 2,
}


def test_patterns(tmp_path):
    paths = [
        spm(tmp_path, subject, run) for subject in ("NYU_01", "sub-x7") for run in ("run1", "run2")
    ]
    runs = runs_of(plan(tmp_path, **PATTERNS))
    assert [(run.path, run.confounds.parent) for run in runs] == [(p, p.parent) for p in paths]
    assert runs[1].entities == {"sub": "NYU01", "task": "rest", "run": "2", "space": "MNI152"}
    assert runs_of(plan(tmp_path, participant_label="x7", **PATTERNS)) == runs[2:]
    assert runs_of(plan(tmp_path, participant_label="NYU_01", **PATTERNS)) == runs[:2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bold_pattern": "*/run1/swra.nii"}, "needs {subject}"),
        ({"bold_pattern": "{subjet}/swra.nii"}, "Did you mean 'subject'"),
        ({"bold_pattern": "{subject}*/swra.nii"}, "next to *"),
        ({"bold_pattern": "{subject}/none.nii"}, "matches no file"),
        ({"bold_pattern": "{subject}/*/swra.nii"}, "are the same run"),
        ({"confounds_pattern": "{subject}/run1/rp_a.txt"}, "the same file"),
        ({"confounds_pattern": "{subject}/{run}/*"}, "matches several files"),
        ({"confounds_pattern": None}, "--denoise none"),
        ({"tr": None}, "the header says 2 s"),
    ],
)
def test_patterns_that_do_not_fit(tmp_path, change, message):
    spm(tmp_path), spm(tmp_path, run="run2")
    try:
        error = plan(tmp_path, **PATTERNS | change).problems[0].error
    except (UsageError, MissingInputError) as raised:
        error = raised
    assert message in str(error)


def test_events_are_not_used_when_volumes_were_cut(tmp_path):
    raw(tmp_path)
    events = write(tmp_path / "task-a_events.tsv", "onset\tduration\n1\t1\n")
    values = {"bold_pattern": "spm/{subject}.nii", "task_label": "a", "denoise": "none"}
    image(tmp_path / "spm" / "01.nii")
    assert the_run(tmp_path, **values).events == events
    image(tmp_path / "spm" / "01.nii", trees.VOLUMES - 2)
    run = the_run(tmp_path, **values)
    assert run.events is None and "may not fit" in run.warnings[-1]


def test_ds000228_as_openneuro_serves_it(shared, tmp_path, capsys):
    listed, root = shared / "data" / "ds000228", tmp_path / "ds"
    trees.rebuild(root, (listed / "files_raw.txt").read_text().split())
    shutil.copy(listed / "task-pixar_bold.json", root)
    for path in root.rglob("*regressors.mat"):
        savemat(path, {"R": np.random.default_rng(0).normal(size=(trees.VOLUMES, 2))})
    runs = runs_of(plan(root))
    assert len(runs) == 155 and {(run.kind, run.tr) for run in runs} == {("volume", 2)}
    assert [path.name.partition("_")[2] for path in runs[0].files] == [
        "task-pixar_run-001_swrf_bold.nii.gz",
        "analysis_mask.nii.gz",
        "task-pixar_run-001_ART_and_CompCor_nuisance_regressors.mat",
    ]
    assert runs_of(plan(root / "derivatives" / "preprocessed_data")) == runs
    assert (
        main([str(root), str(tmp_path / "out"), "participant", "--dry-run", "--methods", "cdd"])
        == 0
    )
    assert "155 units of 155 subjects would run; 0 problems" in capsys.readouterr().out

    shutil.rmtree(root / "derivatives")
    runs = runs_of(plan(root))
    assert len(runs) == 155 and {(run.kind, run.tr) for run in runs} == {("raw", 2)}
    assert all(run.anatomy.name == f"sub-{run.entities['sub']}_T1w.nii.gz" for run in runs)


def test_ds000228_after_fmriprep(shared, tmp_path):
    listed = shared / "data" / "ds000228"
    trees.rebuild(tmp_path, (listed / "files_fmriprep.txt").read_text().split())
    shutil.copytree(
        listed / "fmriprep", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    shutil.copy(listed / "task-pixar_bold.json", tmp_path)  # for the subject without sidecars
    runs = runs_of(plan(tmp_path))
    assert [run.entities["sub"] for run in runs] == ["pixar001", "pixar002", "pixar003"]
    grid = f"space-{MNI}_res-2"
    assert runs[0].path.name == f"sub-pixar001_task-pixar_{grid}_desc-preproc_bold.nii.gz"
    assert runs[0].mask.name == f"sub-pixar001_task-pixar_{grid}_desc-brain_mask.nii.gz"
    assert runs[0].grey_matter.name == f"sub-pixar001_{grid}_label-GM_probseg.nii.gz"
    assert {run.kind for run in runs_of(plan(tmp_path, regions="a.dlabel.nii"))} == {"cifti"}
