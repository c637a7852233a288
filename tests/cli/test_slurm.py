"""The scripts, run by bash against stand-ins that record their arguments."""

import os
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bidsconn.cli.tools import main
from bidsconn.workflow.binds import read_only
from tests.studies import digests, run, write_series

ODD = 'it\'s $(touch made) `x` "y"'


@pytest.fixture
def shell(tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name, reply in (("apptainer", ""), ("sbatch", "echo '41;cluster'")):
        (tools / name).write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" >> {tmp_path}/calls\n{reply}\n')
        (tools / name).chmod(0o755)

    def call(script, **variables):
        environment = {"PATH": f"{tools}:{os.environ['PATH']}", **variables}
        subprocess.run(["bash", script], env=environment, cwd=tmp_path, check=True)
        words = (tmp_path / "calls").read_text().splitlines()
        (tmp_path / "calls").unlink()
        return words

    return call


def test_every_value_reaches_the_jobs_as_it_was_typed(tmp_path, shell):
    study, out = write_series(tmp_path / ODD, 5), tmp_path / "out dir"
    table = study / "participants.tsv"
    table.write_text(table.read_text().replace("group", ODD))
    options = ["--image", "a b.sif", "--factors", ODD, "--subjects_per_job", "2", "--account", ODD]
    assert main(["slurm", str(study), str(out), *options, "--set", "group.bins.age=[30, 40]"]) == 0
    scripts = out / "code" / "slurm"
    assert "#SBATCH --array=0-2\n" in (scripts / "participant.sbatch").read_text()

    words = shell(scripts / "participant.sbatch", SLURM_ARRAY_TASK_ID="1", SLURM_CPUS_PER_TASK="3")
    assert words[-5:] == ["--nprocs", "3", "--participant-label", "03", "04"]
    assert {f"{study}:{study}:ro", f"{out}:{out}:rw", f"--factors={ODD}"} <= set(words)
    assert "--set=group.bins.age=[30, 40]" in shell(scripts / "group.sbatch")
    words = shell(scripts / "submit.sh")
    assert words[-3:] == [f"--account={ODD}", "--dependency=afterany:41", "group.sbatch"]
    assert not list(tmp_path.rglob("made"))


@pytest.mark.parametrize("option", [["--time", "1\necho"], ["--memory", "lots"], ["--cpus", "0"]])
def test_a_directive_takes_only_checked_values(tmp_path, option):
    study = write_series(tmp_path / "study", 1)
    assert main(["slurm", str(study), str(tmp_path / "out"), *option]) == 64
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "option",
    [
        ["--factors", "grop"],
        ["--covariates", "mean_fd"],
        ["--formula", "age + nosuch"],
        ["--within", "session"],
        ["--select", "Z"],
        ["--set", 'esem.paths=["A -> Z"]'],
        ["--bind", "/tmp"],
        ["--image", "x.sif", "--bind", "/tmp:/in:maybe"],
    ],
)
def test_a_mistake_of_either_level_is_found_before_any_job_is_written(tmp_path, option):
    study = write_series(tmp_path / "study", 2)
    assert main(["slurm", str(study), str(tmp_path / "out"), *option]) == 64
    assert not (tmp_path / "out").exists()


def binds_of(words):
    return [words[i + 1].split(":") for i, word in enumerate(words) if word == "--bind"]


def keep_only(binds, world):
    """Leave of ``world`` what a container with these binds would see."""
    for path in sorted(world.rglob("*"), reverse=True):
        seen = any(
            path.is_relative_to(dest) or Path(dest).is_relative_to(path) for _, dest, _ in binds
        )
        if not seen:
            path.rmdir() if path.is_dir() and not path.is_symlink() else path.unlink()


def test_the_jobs_see_the_raw_dataset_and_whatever_links_lead_to(tmp_path, shell, monkeypatch):
    world = tmp_path / "world"
    raw = world / "study"
    derived = write_series(raw / "derivatives" / "series", 4)
    (world / "unrelated").mkdir()
    for events in list(derived.rglob("*_events.tsv")):
        (moved := raw / events.relative_to(derived)).parent.mkdir(parents=True)
        events.rename(moved)
        scan = nib.Nifti1Image(np.zeros((2, 2, 2, 120), "i2"), np.eye(4))
        nib.save(scan, str(moved).replace("events.tsv", "bold.nii"))

    def link(path, to, relative=False):
        (world / to).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, world / to)
        path.symlink_to(os.path.relpath(world / to, path.parent) if relative else world / to)

    (derived / "participants.tsv").rename(raw / "participants.tsv")
    link(raw / "participants.tsv", "office/people.tsv")
    link(world / "office/people.tsv", "archive/people.tsv", relative=True)
    link(derived / "sub-01", "disk/sub-01")
    link(next((world / "disk").rglob("*.json")), "store/sidecar.json", relative=True)
    link(next((raw / "sub-02").rglob("*_events.tsv")), "logs/events.tsv")
    (world / "here").mkdir()
    (world / "here" / "filter.json").write_text("{}")
    (world / "settings").mkdir()
    (world / "settings" / "my.toml").write_text('bids_filter_file = "filter.json"')
    monkeypatch.chdir(world / "here")

    options = ["--factors", "group", "--config", str(world / "settings" / "my.toml")]
    assert run(derived, tmp_path / "plain", "participant", *options) == 0
    out, own = tmp_path / "out", f"{tmp_path / 'bin'}:/mine:ro"
    assert main(["slurm", str(derived), str(out), "--image", "x.sif", "--bind", own, *options]) == 0
    words = shell(out / "code/slurm/group.sbatch")
    assert own in words
    keep_only(binds_of(words), world)
    assert not (world / "unrelated").exists()

    monkeypatch.chdir(tmp_path)
    passed = words[words.index("group") + 1 : -2]
    assert run(derived, out, "participant", *passed) == 0
    assert len(digests(out, "*_events.tsv")) == 4
    assert digests(out, "*.tsv") == digests(tmp_path / "plain", "*.tsv")
    assert run(derived, out, "group", *passed, "--dry-run") == 0


def test_many_link_targets_share_a_bind_and_no_system_folder_is_hidden(tmp_path):
    (study := tmp_path / "study").mkdir()
    for number in range(40):
        (target := tmp_path / "store" / str(number) / "func" / "bold").parent.mkdir(parents=True)
        target.touch()
        (study / str(number)).symlink_to(target)
    binds = read_only([study], [*study.iterdir(), Path("/etc/passwd")])
    assert set(binds) == {study, tmp_path / "store", Path("/etc/passwd")}


def test_a_relative_link_out_of_a_linked_dataset_is_bound_where_the_container_looks(tmp_path):
    for name in ("disk/study", "disk/store", "data"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "disk/store/bold").touch()
    (tmp_path / "disk/study/bold").symlink_to("../store/bold")
    (study := tmp_path / "data/study").symlink_to(tmp_path / "disk/study")
    binds = read_only([study], [study / "bold"])
    assert binds[tmp_path / "data/store/bold"] == tmp_path / "disk/store/bold"
