"""The flags with which any BIDS App is told of its CPUs, memory and scratch folder."""

import argparse
import contextlib
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bidsconn.errors import UsageError
from bidsconn.settings.load import Layer

#: MB that are set aside for each worker, which is enough for a raw run.
WORKER_MB = 1000

_UNITS = {"M": 1, "G": 1000, "T": 1000_000}


def add_aliases(parser: Any) -> None:
    """Other apps' spellings. A worker has one thread, so --omp-nthreads changes nothing."""
    quiet = {"help": argparse.SUPPRESS}
    parser.add_argument("--n-cpus", "--nthreads", "--n-procs", dest="nprocs", **quiet)
    parser.add_argument("--omp-nthreads", type=int, **quiet)
    parser.add_argument("--mem", dest="mem_mb", **quiet)
    parser.add_argument("--mem-gb", dest="mem_mb", type=lambda size: f"{size}G", **quiet)
    parser.add_argument("-w", dest="work_dir", **quiet)


def megabytes(size: str) -> str:
    """A size such as ``8G`` or ``1500.0`` in whole MB; any other text as it is."""
    found = re.fullmatch(r"(\d+(?:\.\d*)?) ?([MGT]?)B?", size.upper())
    return str(int(float(found[1]) * _UNITS[found[2] or "M"])) if found else size


def within_memory(given: Layer) -> Layer:
    """The settings, with no more workers than --mem-mb has room for."""
    if not given.get("mem_mb"):
        return given
    from bidsconn.workflow.executor import available_cpus

    room = max(1, given["mem_mb"] // WORKER_MB)
    return given | {"nprocs": min(given.get("nprocs") or available_cpus(), room)}


@contextlib.contextmanager
def working_in(folder: Path | None, inputs: Sequence[Path]) -> Iterator[None]:
    """Send the scratch files of this process and of its workers to a folder."""
    if folder is None:
        yield
        return
    if any(folder.resolve().is_relative_to(path.resolve()) for path in inputs):
        raise UsageError(f"--work-dir {folder} lies in the input dataset. Name a folder outside.")
    folder.mkdir(parents=True, exist_ok=True)
    before = tempfile.gettempdir()
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
    try:
        yield
    finally:
        os.environ["TMPDIR"] = tempfile.tempdir = before
