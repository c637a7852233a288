"""Images from HCP, AFNI, SPM, C-PAC, nilearn, and fMRIPrep's rarer outputs."""

import gzip
import json
import re

import nibabel as nib
import numpy as np
import pytest

from bidsconn.cli.app import main
from bidsconn.errors import MissingInputError, UsageError
from tests.dataset import trees
from tests.dataset.trees import MNI, plan, runs_of, the_problem, the_run, write
from tests.pipelines import studies
from tests.pipelines.studies import (
    AFFINE,
    COUNT,
    assert_series,
    bold,
    chosen,
    confounds,
    extracted,
    save,
    signal,
)

SCAN = "sub-01/func/sub-01_task-rest"


@pytest.fixture
def regions(tmp_path_factory):
    return studies.atlas(tmp_path_factory.mktemp("atlas"))


def fmriprep(root, space=f"space-{MNI}", scan=SCAN, seed=0):
    confounds(root / f"{scan}_desc-confounds_timeseries.tsv")
    write(root / f"{scan}_{space}_desc-preproc_bold.json", {"RepetitionTime": 2})
    return bold(root / f"{scan}_{space}_desc-preproc_bold.nii.gz", signal(seed))


def advised_pattern(root):
    with pytest.raises(MissingInputError) as error:
        plan(root)
    return re.search(r"--bold-pattern '(.*?)'", str(error.value))[1]


def hcp(root):
    for seed, name in enumerate(f"rfMRI_REST{n}_{d}" for d in ("LR", "RL") for n in (1, 2)):
        folder = root / "100307/MNINonLinear/Results" / name
        bold(folder / f"{name}_hp2000_clean.nii.gz", signal(seed))
        np.savetxt(folder / "Movement_Regressors.txt", signal(seed).repeat(4, axis=1) / 100)


def test_hcp_is_read_as_the_message_advises_and_not_denoised_twice(tmp_path, regions):
    hcp(tmp_path)
    values = {"bold_pattern": advised_pattern(tmp_path), "tr": 2, "regions": regions}
    assert len(plan(tmp_path, **values).units) == 1
    for seed, found in zip(range(4), extracted(tmp_path, **values), strict=True):
        assert_series(found, signal(seed))
        assert "denoised by ICA-FIX" in found.metadata["MethodsText"]


@pytest.mark.parametrize(
    ("folder", "count"), [("rfMRI_REST1_{run}", 2), ("{run}", 4), ("rfMRI_REST{run}_{dir}", 4)]
)
def test_directions_are_joined_each_with_its_own_motion(tmp_path, folder, count):
    hcp(tmp_path)
    start = f"{{subject}}/MNINonLinear/Results/{folder}/"
    patterns = {"bold_pattern": f"{start}*.nii.gz", "confounds_pattern": f"{start}Movement_*"}
    (unit,) = plan(tmp_path, tr=2, **patterns).units
    assert len(unit.runs) == count and {run.entities["dir"] for run in unit.runs} == {"LR", "RL"}
    assert all(run.confounds.parent == run.path.parent for run in unit.runs)


def test_a_pattern_never_denies_the_files_that_ls_finds(tmp_path):
    for letter in "AB":
        bold(tmp_path / f"s1/run{letter}/epi.nii")
        write(tmp_path / f"s1/run{letter}/rp_epi.txt", "0 0 0 0 0 0\n" * COUNT)
    with pytest.raises(MissingInputError, match=r"epi\.nii is there.*Use \{dir\}"):
        plan(tmp_path, bold_pattern="{subject}/run{run}/epi.nii")
    found = plan(tmp_path, bold_pattern="{subject}/run{dir}/epi.nii", tr=2)
    assert ["rp_epi.txt" in str(problem.error) for problem in found.problems] == [True, True]


def brik(stem, values, template="MNI_2009c_asym", packed=False):
    """Short integers with a factor for each volume, in AFNI's RAI coordinates."""
    data = studies.voxels(values)
    factors = data.max(axis=(0, 1, 2)) / 32767
    attributes = {
        "DATASET_RANK": [3, len(values)],
        "DATASET_DIMENSIONS": list(data.shape[:3]),
        "BRICK_TYPES": [1] * len(values),
        "BRICK_FLOAT_FACS": factors.tolist(),
        "DELTA": [-4.0, -4.0, 4.0],
        "IJK_TO_DICOM_REAL": (np.diag([-1, -1, 1, 1]) @ AFFINE)[:3].ravel().tolist(),
        "TAXIS_NUMS": [len(values), 0, 77002],
        "TAXIS_FLOATS": [0.0, 2.0, 0.0],
        "BYTEORDER_STRING": "LSB_FIRST",
        "TEMPLATE_SPACE": template,
    }
    blocks = []
    for name, value in attributes.items():
        kind = {str: "string", int: "integer", float: "float"}[type(value[0])]
        text = f"'{value}~" if kind == "string" else " ".join(map(str, value))
        count = len(value) + (kind == "string")
        blocks.append(f"\ntype = {kind}-attribute\nname = {name}\ncount = {count}\n{text}\n")
    stored = np.rint(data / factors).astype("<i2").tobytes("F")
    ending, stored = (".BRIK.gz", gzip.compress(stored)) if packed else (".BRIK", stored)
    write(stem.with_name(stem.name + ending), stored)
    return write(stem.with_name(stem.name + ".HEAD"), "".join(blocks))


@pytest.mark.parametrize("packed", [False, True])
def test_afnis_residuals(tmp_path, regions, packed):
    head = brik(tmp_path / "FT.results/errts.FT.tproject+tlrc", signal(), packed=packed)
    for run, count in (("01", 25), ("02", 15)):
        write(head.with_name(f"dfile.r{run}.1D"), " -0.1 0 0 0 0 0\n" * count)
    for pattern in (advised_pattern(tmp_path), "{subject}.results/errts.*"):
        (found,) = extracted(tmp_path, bold_pattern=pattern, tr=2, regions=regions)
        assert np.flatnonzero(~found.series.valid).tolist() == [25], "no lag spans two runs"
        assert_series(found, nib.load(head).get_fdata()[:, 0, 0].T)


@pytest.mark.parametrize(("view", "template"), [("orig", "ORIG"), ("tlrc", "TT_N27")])
def test_mni_coordinates_are_not_put_on_afnis_other_spaces(tmp_path, view, template):
    brik(tmp_path / f"FT/errts.FT.tproject+{view}", signal(), template)
    with pytest.raises(UsageError, match=r"are in MNI space, but .* is in (native|TTN27)"):
        extracted(tmp_path, bold_pattern="{subject}/*.HEAD", tr=2)


@pytest.mark.parametrize(
    "name", ["swrfM00223_{:03}.img", "vol{}.nii.gz", "swfs01-0005-{0:05}-{0:06}-01.nii"]
)
def test_a_file_for_each_volume(tmp_path, regions, name):
    volumes = np.moveaxis(studies.voxels(signal()), 3, 0)
    paths = [
        save(tmp_path / "s01" / name.format(time), nib.Nifti1Image(volume, AFFINE))
        for time, volume in enumerate(volumes, 4)
    ]
    values = {"bold_pattern": "{subject}/*", "tr": 2, "denoise": "none", "regions": regions}
    assert_series(extracted(tmp_path, **values)[0], signal())
    save(paths[7], nib.Nifti1Image(volumes[7], np.eye(4)))
    assert "on the grid of" in str(the_problem(tmp_path, **values))
    for path in paths[7].parent.glob(paths[7].name.partition(".")[0] + ".*"):
        path.unlink()
    assert f"is followed by {paths[8].name}" in str(the_problem(tmp_path, **values))
    save(tmp_path / "s01" / "wmean.nii", nib.Nifti1Image(volumes[0], AFFINE))
    assert "wmean.nii is not named like" in str(the_problem(tmp_path, **values))


def test_cpacs_images(tmp_path, regions):
    root, space = tmp_path / "cpac_RBCv0", "space-MNI152NLin6ASym"
    write(root / f"{SCAN}_desc-preproc_bold.json", {"RepetitionTime": 2})
    bold(root / f"{SCAN}_desc-preproc_bold.nii.gz")
    bold(root / f"{SCAN}_{space}_desc-head_bold.nii.gz")
    mask = trees.image(root / f"{SCAN}_{space}_desc-bold_mask.nii.gz", 0)
    save(mask, nib.Nifti1Image(np.ones((3, 4, 5), np.uint8), AFFINE))
    motion = np.zeros((COUNT, 6))
    motion[10:, 0] = 1
    np.savetxt(root / f"{SCAN}_desc-movementParameters_motion.1D", motion)
    for seed, reg in enumerate(["36Parameter", "aCompCor"]):
        bold(root / f"{SCAN}_{space}_reg-{reg}_desc-preproc_bold.nii.gz", signal(seed))
    with pytest.raises(UsageError, match="by reg: 36Parameter, aCompCor"):
        plan(tmp_path)
    values = {"bids_filter_file": chosen(tmp_path, reg="aCompCor"), "regions": regions}
    (found,) = extracted(tmp_path, space="MNI152NLin6Asym", **values)
    assert_series(found, signal(1))
    assert the_run(tmp_path, **values).mask == mask
    assert found.motion[10] == pytest.approx(50 * np.pi / 180)
    with pytest.raises(UsageError, match=r"no run has an entity 'regr'\. Did you mean 'reg'"):
        plan(tmp_path, bids_filter_file=chosen(tmp_path, regr="aCompCor"))


def test_cpacs_older_folders(tmp_path, regions):
    scan = "sub-0025429_ses-1/func/sub-0025429_ses-1_task-rest_run-1"
    bold(tmp_path / f"{scan}_space-template_desc-preproc-1_bold.nii.gz")
    (found,) = extracted(tmp_path, bold_pattern=advised_pattern(tmp_path), tr=2, regions=regions)
    assert_series(found, signal())


def test_ica_aroma_is_selected_and_motion_is_not_regressed_again(tmp_path, regions):
    plain = fmriprep(tmp_path)
    aroma = bold(tmp_path / f"{SCAN}_space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz")
    assert the_run(tmp_path).path == plain
    (note,) = (note for note in plan(tmp_path).notes if "AROMA" in note)
    advised = chosen(tmp_path, **json.loads(re.search(r"\{.*\}", note)[0])["bold"])
    for way in (
        {"space": "MNI152NLin6Asym"},
        {"bids_filter_file": advised},
        {"bold_pattern": "sub-{subject}/func/*nonaggr_bold.nii.gz"},
    ):
        assert the_run(tmp_path, **way).path == aroma
        (found,) = extracted(tmp_path, regions=regions, **way)
        assert found.metadata["ConfoundRegressors"] == ["white_matter", "csf", "cosine00"]
    assert "put noise back" in the_run(tmp_path, denoise="simple", **way).warnings[0]


def test_nilearns_development_fmri_needs_no_flag(tmp_path, regions):
    top = tmp_path / "development_fmri"
    folder = top / "development_fmri"
    for label in ("pixar001", "pixar123"):
        start = f"sub-{label}_task-pixar"
        bold(folder / f"{start}_space-{MNI}_desc-preproc_bold.nii.gz", tr=1)
        confounds(folder / f"{start}_desc-confounds_regressors.tsv")
        confounds(folder / f"{start}_desc-reducedConfounds_regressors.tsv")
    runs = runs_of(plan(folder))
    assert [(run.tr, run.warnings) for run in runs] == [(2, ())] * 2
    assert runs[1].confounds.name == "sub-pixar123_task-pixar_desc-confounds_regressors.tsv"
    assert runs_of(plan(top)) == runs and the_run(top, participant_label="pixar123") == runs[1]
    by_pattern = runs_of(plan(folder, bold_pattern="sub-{subject}_task-*_bold.nii.gz"))
    assert [run.confounds for run in by_pattern] == [run.confounds for run in runs]


def test_fmripreps_minimal_output_is_named(tmp_path):
    root = tmp_path / "derivatives" / "fmriprep"
    trees.image(root / f"{SCAN}_desc-coreg_boldref.nii.gz", 0)
    for folder in (root, tmp_path):
        with pytest.raises(MissingInputError, match=r"--level minimal.*--level full"):
            plan(folder)
    trees.raw(tmp_path)
    assert any("--level minimal" in note for note in plan(tmp_path).notes)
    trees.fmriprep(root, "sub-02_task-a")
    assert "--level minimal" in str(the_problem(root))


def test_runs_further_down_are_pointed_to(tmp_path):
    fmriprep(tmp_path / "results" / "v2")
    with pytest.raises(MissingInputError, match=r"some in .*results/v2: name that folder"):
        plan(tmp_path)


SPELLINGS = ["MNIPediatricAsym+2", "MNIPediatricAsym_cohort-2"]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_cohort_is_a_template_in_either_spelling(tmp_path, spelling):
    root = tmp_path / "ds"
    image = fmriprep(root, f"space-{spelling}_res-2")
    for name in SPELLINGS:
        for stem in (f"tpl-{name}_atlas-mine_dseg", f"atlas-mine_space-{name}_dseg"):
            (found,) = extracted(root, regions=studies.atlas(tmp_path, stem), denoise="none")
            assert not found.warnings
            other = studies.atlas(tmp_path, stem.replace("2", "5"))
            with pytest.raises(UsageError, match=r"in MNIPediatricAsym\+5 space"):
                extracted(root, regions=other)
    (found,) = extracted(root, regions=studies.atlas(tmp_path, "tpl-MNIPediatricAsym_dseg"))
    assert "each cohort is a template" in found.warnings[0]
    fmriprep(root, "space-MNIPediatricAsym+1_res-2")
    for space in (*SPELLINGS, "MNIPediatricAsym:cohort-2:res-2"):
        assert the_run(root, space=space).path == image
    query = chosen(tmp_path, space="MNIPediatricAsym", cohort=2)
    assert the_run(root, bids_filter_file=query).path == image


def test_the_group_is_told_of_mixed_cohorts(tmp_path, regions, caplog):
    root, out = tmp_path / "ds", tmp_path / "out"
    for label, space in enumerate(["+1", "_cohort-1", "_cohort-9", "_cohort-9"]):
        fmriprep(root, f"space-MNIInfant{space}", f"sub-{label}/func/sub-{label}_task-rest", label)
    assert studies.participant(root, out, "--regions", regions, "--denoise", "none") == 0
    assert main([str(root), str(out), "group", "--no-report", "--nprocs", "1"]) == 0
    assert "MNIInfant+1 in 2, MNIInfant+9 in 2" in caplog.text


def gifti(root, space, vertices):
    """A is the left's first vertices; B and C are the rest of each side."""
    columns = {"L": [0, 0] + [1] * (vertices - 2), "R": [2] * vertices}
    for side, which in columns.items():
        arrays = [nib.gifti.GiftiDataArray(row) for row in signal()[:, which].astype(np.float32)]
        name = f"{SCAN}_hemi-{side}_space-{space}_bold.func.gii"
        save(root / name, nib.GiftiImage(darrays=arrays))


def surface_atlas(path, labels):
    names = ["unknown", "front", "back"]
    if path.suffix == ".annot":
        colours = np.array([[9, 9, 9, 0], [0, 99, 0, 0], [99, 0, 0, 0]])
        nib.freesurfer.write_annot(path, np.array(labels), colours, names)
        return path
    table = nib.gifti.GiftiLabelTable()
    for key, name in enumerate(names):
        table.labels.append(nib.gifti.GiftiLabel(key))
        table.labels[-1].label = name
    array = nib.gifti.GiftiDataArray(np.array(labels, np.int32), "NIFTI_INTENT_LABEL")
    return save(path, nib.GiftiImage(darrays=[array], labeltable=table))


@pytest.mark.parametrize(
    "names",
    [
        ("lh.aparc.annot", "rh.aparc.annot"),
        ("aparc.L.label.gii", "aparc.R.label.gii"),
        [f"tpl-fsaverage_hemi-{side}_den-41k_atlas-aparc_dseg.label.gii" for side in "LR"],
    ],
)
def test_gifti_hemispheres_are_one_run(tmp_path, names):
    root = tmp_path / "ds"
    volume = fmriprep(root)
    gifti(root, "fsaverage5", 4)
    gifti(root, "fsaverage6", 6)
    assert the_run(root).path == volume
    surface_atlas(tmp_path / names[0], [1, 1, 2, 2, 2, 0])
    right = surface_atlas(tmp_path / names[1], [0, 1, 1, 1, 1, 1])
    (found,) = extracted(root, regions=str(right), denoise="none")
    assert found.series.regions == ("L_front", "L_back", "R_front")
    assert_series(found, signal())
    with pytest.raises(UsageError, match="surface series"):
        extracted(root, space="fsaverage5")


def test_xcpds_image_with_deleted_volumes_is_refused(tmp_path):
    bold(tmp_path / f"{SCAN}_space-{MNI}_desc-denoised_bold.nii.gz")
    values = {"bold_pattern": "sub-{subject}/func/*denoised_bold.nii.gz", "tr": 2}
    with pytest.raises(MissingInputError, match=r"denoised_bold\.nii\.gz.*--bold-pattern"):
        plan(tmp_path)
    confounds(tmp_path / f"{SCAN}_motion.tsv")
    with pytest.raises(MissingInputError, match="Run XCP-D with --atlases"):
        plan(tmp_path)
    assert the_run(tmp_path, **values).denoised.by == "XCP-D"
    studies.tsv(tmp_path / f"{SCAN}_outliers.tsv", [1] + [0] * COUNT, ["framewise_displacement"])
    assert "deleted 1 censored" in str(the_problem(tmp_path, **values))


def test_a_pattern_without_denoising_leaves_the_confounds_beside_it(tmp_path):
    fmriprep(tmp_path)
    bold(tmp_path / f"{SCAN}_space-{MNI}_desc-trimmed_bold.nii.gz", signal()[4:])
    values = {"bold_pattern": "sub-{subject}/func/*trimmed_bold.nii.gz", "denoise": "none"}
    assert the_run(tmp_path, **values).confounds is None


def test_the_group_finds_the_participants_of_a_flat_folder(tmp_path, regions, caplog):
    folder, out = tmp_path / "in/development_fmri", tmp_path / "out"
    rows = "participant_id\tChild_Adult\n"
    for seed in range(4):
        start = f"sub-pixar00{seed}_task-pixar"
        bold(folder / f"{start}_space-{MNI}_desc-preproc_bold.nii.gz", signal(seed))
        confounds(folder / f"{start}_desc-confounds_regressors.tsv")
        rows += f"sub-pixar00{seed}\t{['child', 'adult'][seed % 2]}\n"
    write(folder / "participants.tsv", rows)
    assert studies.participant(folder.parent, out, "--regions", regions) == 0
    words = [folder.parent, out, "group", "--no-report", "--n_cpus", 1, "--factors", "Child_Adult"]
    assert main(list(map(str, words))) == 0
    assert "4 subjects" in caplog.text
