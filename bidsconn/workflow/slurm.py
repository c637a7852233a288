"""Scripts for Slurm: an array of participant jobs, and the group job that waits for them."""

import math
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bidsconn._files import atomic
from bidsconn.errors import UsageError

#: Slurm's default limit on the size of an array.
_LARGEST_ARRAY = 1000


@dataclass(frozen=True)
class Resources:
    """What one job asks for, in Slurm's notation."""

    cpus: int
    memory: str
    time: str

    def __post_init__(self) -> None:
        if self.cpus < 1:
            raise UsageError(f"A job needs at least one CPU; got {self.cpus}.")
        if not re.fullmatch(r"\d+[KMGT]?B?", self.memory, re.IGNORECASE):
            raise UsageError(f"Memory must read like 4G or 500M; got {self.memory!r}.")
        if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", self.time):
            raise UsageError(f"A time limit must read like 30 or 01:30:00; got {self.time!r}.")

    def directives(self, name: str, log: str) -> list[str]:
        """The ``#SBATCH`` lines. They cannot be quoted, so they hold only checked values."""
        options = {"job-name": name, "output": f"{name}-{log}.log", "ntasks": 1}
        options |= {"cpus-per-task": self.cpus, "mem": self.memory, "time": self.time}
        return [f"#SBATCH --{key}={value}" for key, value in options.items()]


@dataclass(frozen=True)
class Submission:
    """A study to submit.

    Attributes
    ----------
    options, group_options
        Arguments of ``bidsconn`` for both levels, and for the group level alone.
    readable
        By its path in the container, each folder of the host that the jobs read.
    binds
        The user's own binds, as the runtime takes them.
    variables
        The jobs' environment.
    sbatch
        More arguments of ``sbatch``.
    """

    bids_dir: Path
    output_dir: Path
    subjects: Sequence[str]
    options: Sequence[str]
    group_options: Sequence[str]
    participant: Resources
    group: Resources
    subjects_per_job: int | None = None
    image: Path | None = None
    runtime: str = "apptainer"
    readable: Mapping[Path, Path] = field(default_factory=dict)
    binds: Sequence[str] = ()
    variables: Mapping[str, Path] = field(default_factory=dict)
    sbatch: Sequence[str] = ()


def write_scripts(folder: Path, submission: Submission) -> Path:
    """Write ``participant.sbatch``, ``group.sbatch`` and ``submit.sh``; return the last."""
    scripts = {
        "participant.sbatch": _participant(submission),
        "group.sbatch": _group(submission),
        "submit.sh": _submit(submission),
    }
    for name, lines in scripts.items():
        with atomic(folder / name) as scratch:
            scratch.write_text("\n".join(["#!/bin/bash", *lines, ""]), encoding="utf-8")
            scratch.chmod(0o755)
    return folder / "submit.sh"


def _participant(submission: Submission) -> list[str]:
    count = len(submission.subjects)
    size = submission.subjects_per_job or math.ceil(count / _LARGEST_ARRAY)
    return [
        *submission.participant.directives("bidsconn-participant", "%A_%a"),
        f"#SBATCH --array=0-{math.ceil(count / size) - 1}",
        "set -euo pipefail",
        "subjects=(",
        *(f"  {shlex.quote(subject)}" for subject in submission.subjects),
        ")",
        _command(submission, "participant", submission.participant)
        + f' \\\n  --participant-label "${{subjects[@]:SLURM_ARRAY_TASK_ID * {size}:{size}}}"',
    ]


def _group(submission: Submission) -> list[str]:
    command = _command(submission, "group", submission.group)
    return [
        *submission.group.directives("bidsconn-group", "%j"),
        "set -euo pipefail",
        " ".join([command, *map(shlex.quote, submission.group_options)]),
    ]


def _submit(submission: Submission) -> list[str]:
    sbatch = shlex.join(["sbatch", "--parsable", *submission.sbatch])
    return [
        "# Submits both jobs. Their logs land in this folder; run it again to resume.",
        "set -euo pipefail",
        'cd -- "$(dirname -- "$0")"',
        shlex.join(["mkdir", "-p", str(submission.output_dir)]),
        f"array=$({sbatch} participant.sbatch)",
        "# afterany: a subject who fails is listed by the group level, and does not stop it.",
        f'group=$({sbatch} --dependency="afterany:${{array%%;*}}" group.sbatch)',
        'echo "Submitted the participant array ${array%%;*} and the group job ${group%%;*}"',
    ]


def _command(submission: Submission, level: str, resources: Resources) -> str:
    folders = [str(submission.bids_dir), str(submission.output_dir)]
    words = [*_launcher(submission), *folders, level, *submission.options]
    # --cleanenv hides Slurm's variables, so the count is passed in.
    return f'exec {shlex.join(words)} --nprocs "${{SLURM_CPUS_PER_TASK:-{resources.cpus}}}"'


def _launcher(submission: Submission) -> list[str]:
    variables = [f"{name}={value}" for name, value in submission.variables.items()]
    if submission.image is None:
        return [*["env"] * bool(variables), *variables, sys.executable, "-m", "bidsconn"]
    words = [submission.runtime, "run", "--cleanenv"]
    words += [
        word for bind in (*_binds(submission), *submission.binds) for word in ("--bind", bind)
    ]
    words += [word for variable in variables for word in ("--env", variable)]
    return [*words, str(submission.image)]


def _binds(submission: Submission) -> list[str]:
    """A folder is bound before those inside it, and nothing within the output is read-only."""
    written = {submission.output_dir, submission.output_dir.resolve()}
    binds = {
        inside: (host, "ro")
        for inside, host in submission.readable.items()
        if written.isdisjoint(inside.parents)
    } | {folder: (folder, "rw") for folder in written}
    for inside, (host, _) in binds.items():
        if set(f"{inside}{host}") & set(":,"):
            raise UsageError(f"A container cannot bind {host}: rename it without ':' and ','.")
    return [f"{host}:{inside}:{mode}" for inside, (host, mode) in sorted(binds.items())]
