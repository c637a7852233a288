"""What is checked in every run before any work starts."""

import gzip
import struct

import pytest

from bidsconn.errors import DataError, MissingInputError
from bidsconn.formats.nifti import read_header
from tests.dataset import trees
from tests.dataset.trees import fmriprep, image, nifti_bytes, plan, the_problem, the_run, write

WHOLE = nifti_bytes()


def sidecar(path):
    return path.with_name(path.name.replace(".nii.gz", ".json"))


def confounds(path):
    return next(path.parent.glob("*confounds*.tsv"))


def with_shape(*shape):
    return WHOLE[:42] + struct.pack("<4h", *shape) + WHOLE[50:]


def test_dangling_links_give_the_datalad_command(tmp_path):
    bold = fmriprep(tmp_path / "my study")
    table = write(confounds(bold), "/annex/objects/MD5E-s1--0.tsv\n")
    bold.unlink()
    bold.symlink_to("../../.git/annex/objects/absent")
    error = the_problem(tmp_path / "my study")
    assert isinstance(error, MissingInputError)
    assert str(error).endswith(f"datalad get '{bold}' '{table}'")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<html>Not found</html>" * 30, "not an image"),
        (WHOLE[:100], "truncated"),
        (WHOLE[:-1], "truncated"),
        (gzip.compress(WHOLE)[:-100], "truncated"),
        (gzip.compress(WHOLE[:-4]), "truncated"),
        (gzip.compress(with_shape(400, 400, 400, 30000)), "truncated"),
        (gzip.compress(with_shape(30000, 30000, 30000, 2)), "the limit is"),
        (gzip.compress(nifti_bytes(0)), "single volume"),
        (WHOLE[:280] + bytes(48) + WHOLE[328:], "sform"),
    ],
    ids=range(11),
)
def test_broken_images(tmp_path, content, message):
    path = write(fmriprep(tmp_path), content)
    error = str(the_problem(tmp_path))
    assert message in error and path.name in error


def test_an_image_packed_in_several_members_is_whole(tmp_path):
    path = write(tmp_path / "a.nii.gz", gzip.compress(WHOLE[:900]) + gzip.compress(WHOLE[900:]))
    assert read_header(path) == (trees.VOLUMES, 2, True)


def test_an_image_without_orientation(tmp_path):
    write(fmriprep(tmp_path), WHOLE[:252] + bytes(4) + WHOLE[256:])
    assert "left and right may be swapped" in the_run(tmp_path).warnings[0]


def test_real_headers(shared, tmp_path):
    (surface,) = (shared / "data" / "cifti").iterdir()
    assert read_header(surface).volumes == 16
    with pytest.raises(DataError, match="truncated"):
        read_header(write(tmp_path / surface.name, surface.read_bytes()[:-8]))
    assert read_header(shared / "data" / "bold" / "fsl_audiovisual" / "fmri.nii.gz")[:2] == (45, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({}, "the header says 2 s"),
        ({"RepetitionTime": 2000}, "milliseconds"),
        ({"RepetitionTime": 0}, "RepetitionTime as 0"),
        ({"RepetitionTime": "2 s"}, "RepetitionTime as '2 s'"),
        ({"RepetitionTime": 2, "SamplingFrequency": 2}, "one volume in 0.5 s"),
    ],
)
def test_the_tr_is_never_assumed(tmp_path, content, message):
    write(sidecar(fmriprep(tmp_path)), content)
    assert message in str(the_problem(tmp_path))
    assert the_run(tmp_path, tr=2).tr == 2


def test_the_header_tr_is_only_compared(tmp_path):
    bold = fmriprep(tmp_path)
    image(bold, tr=2000, unit="msec")
    assert not the_run(tmp_path).warnings
    image(bold, tr=1)
    run = the_run(tmp_path)
    assert run.tr == 2 and "header gives a TR of 1 s" in run.warnings[0]
    assert "the sidecar gives a TR of 2 s" in the_run(tmp_path, tr=1).warnings[0]


def test_runs_with_different_trs(tmp_path):
    fmriprep(tmp_path, "sub-01_task-a_run-1", tr=2)
    fmriprep(tmp_path, "sub-01_task-a_run-2", tr=0.8)
    assert "--per-run" in str(the_problem(tmp_path))
    assert [unit.runs[0].tr for unit in plan(tmp_path, per_run=True).units] == [2, 0.8]


def test_missing_confounds_and_mask(tmp_path):
    bold = fmriprep(tmp_path)
    confounds(bold).unlink()
    next(bold.parent.glob("*mask*")).unlink()
    assert "has no confounds file" in str(the_problem(tmp_path))
    assert "no brain mask" in the_run(tmp_path, denoise="none").warnings[0]


def test_bad_events_stop_only_the_methods_that_need_them(tmp_path):
    write(fmriprep(tmp_path).with_name("sub-01_task-a_events.tsv"), "onset\tduration\nsoon\t1\n")
    run = the_run(tmp_path)
    assert run.events is None and "'soon' is not a number" in run.warnings[0]
    assert "'soon' is not a number" in str(the_problem(tmp_path, usem={"inputs": ["go"]}))


def test_every_problem_is_listed_and_the_rest_go_on(tmp_path):
    first = fmriprep(tmp_path, "sub-01_task-a")
    write(sidecar(first), {})
    trees.table(confounds(first), trees.VOLUMES - 1)
    write(sidecar(fmriprep(tmp_path, "sub-02_task-a")), "{'RepetitionTime': 2}")
    fmriprep(tmp_path, "sub-02_task-b")
    found = plan(tmp_path)
    causes = ("repetition time", "have 5 rows, but", "not valid JSON")
    assert all(cause in str(p.error) for cause, p in zip(causes, found.problems, strict=True))
    assert [unit.entities["task"] for unit in found.units] == ["b"]
