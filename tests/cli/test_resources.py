"""CPUs, memory and the scratch folder, as other BIDS Apps are told of them."""

import tempfile

import pytest

from bidsconn.cli.app import main
from bidsconn.workflow import participant


@pytest.fixture
def run(tmp_path, monkeypatch):
    def spy(bids_dir, root, given, own):
        return given.get("nprocs"), tempfile.gettempdir()

    monkeypatch.setattr(participant, "run_participant", spy)
    return lambda words: main([f"{tmp_path}/in", f"{tmp_path}/out", "participant", *words])


@pytest.mark.parametrize(
    ("words", "workers"),
    [
        ("--n_cpus 3", 3),
        ("--nthreads 8 --omp-nthreads 4 --mem_mb 2500", 2),
        ("--n-cpus=8 --mem 4G", 4),
        ("--nprocs 2 --mem-gb 64", 2),
        ("--mem-mb 500", 1),
    ],
)
def test_memory_limits_the_workers(run, words, workers):
    assert run(words.split())[0] == workers


def test_scratch_files_go_to_the_work_dir(run, tmp_path):
    before = tempfile.gettempdir()
    for flag in ("--work-dir", "--work_dir", "-w"):
        assert run([flag, f"{tmp_path}/work"])[1] == f"{tmp_path}/work"
    assert (tmp_path / "work").is_dir() and tempfile.gettempdir() == before
    assert run(["-w", f"{tmp_path}/in/work"]) == run(["--mem", "lots"]) == 64
