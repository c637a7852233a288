import os
import subprocess
import sys

import pytest

from bidsconn._files import locked

INNER = """
from bidsconn._jit import kernel

@kernel
def inner():
    return {}
"""
OUTER = """
from bidsconn._jit import kernel
from inner import inner

@kernel
def outer():
    return 10 * inner()
"""


def test_a_cached_kernel_follows_an_edit_to_one_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    code = "from outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def value_and_hits():
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "inner.py").write_text(INNER.format(1))
    assert value_and_hits() == ["10", "0"]
    assert value_and_hits() == ["10", "1"]
    (tmp_path / "inner.py").write_text(INNER.format(2))
    assert value_and_hits() == ["20", "0"]


def start(folder, patience=120):
    """A job that prints the kernel's value, and whether it had to compile it."""
    code = (
        f"from bidsconn import _jit; _jit._TURNS.patience = {patience}; from outer import outer; "
        "print(outer(), sum(outer.stats.cache_misses.values()))"
    )
    return subprocess.Popen(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env={**os.environ, "NUMBA_CACHE_DIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_jobs_that_start_together_compile_once_even_behind_a_killed_one(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(1))
    code = (
        "import sys, pathlib; from bidsconn._files import locked\n"
        "with locked(pathlib.Path('kernels.lock')): print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as holder:
        holder.stdout.readline()
        jobs = [start(tmp_path) for _ in range(2)]
        assert all("is compiling" in job.stderr.readline() for job in jobs)
        holder.kill()
    assert sorted(job.communicate(timeout=100)[0] for job in jobs) == ["10 0\n", "10 1\n"]


@pytest.mark.slow
def test_a_job_that_hangs_holds_nobody_up_and_only_a_first_run_speaks(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(1))
    with locked(tmp_path / "kernels.lock"):
        assert start(tmp_path, patience=0.2).communicate(timeout=100)[0] == "10 1\n"
        assert start(tmp_path).communicate(timeout=100) == ("10 0\n", "")
    (tmp_path / "inner.py").write_text(INNER.format(2))
    assert start(tmp_path).communicate(timeout=100)[1].count("Compiling") == 1
