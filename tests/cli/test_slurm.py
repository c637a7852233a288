"""The scripts, run by bash against stand-ins that record their arguments."""

import os
import subprocess

import pytest

from bidsconn.cli.tools import main
from tests.studies import write_series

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
