"""Whatever runs the work, and however often it is killed, the tables are the same."""

import functools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from bidsconn.cli import tools
from bidsconn.workflow.executor import WorkerLost, available_cpus, open_executor
from tests.studies import MODELS, digests, write_series


def command(study, out, level, *options):
    words = [study, out, level, "--config", study.parent / "models.toml", "--factors", "group"]
    return [sys.executable, "-m", "bidsconn", *map(str, [*words, *options])]


def both_levels(study, out, *options):
    for level in ("participant", "group"):
        subprocess.run(command(study, out, level, *options), check=True)
    return digests(out, "*.tsv*")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parallel")
    (folder / "models.toml").write_text(MODELS)
    return write_series(folder / "study", 6)


@pytest.fixture(scope="module")
def serial(study):
    return both_levels(study, study.parent / "serial", "--nprocs", 1)


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.slow
def test_every_executor_and_separate_jobs_write_the_same_bytes(study, serial, scheduler, tmp_path):
    assert sum("_edges.tsv" in name for name in serial) == 8 * (6 + 1) + 1  # and the verdict
    assert both_levels(study, tmp_path / "two", "--nprocs", 2) == serial
    assert both_levels(study, tmp_path / "dask", "--scheduler", scheduler) == serial
    out = tmp_path / "jobs"
    labels = (("--participant-label", f"0{n}", "--nprocs", 1) for n in range(1, 7))
    jobs = [subprocess.Popen(command(study, out, "participant", *label)) for label in labels]
    assert [job.wait() for job in jobs] == [0] * 6
    subprocess.run(command(study, out, "group", "--nprocs", 1), check=True)
    assert digests(out, "*.tsv*") == serial


def last_write(out):
    folders = [*out.glob("sub-*/func"), *out.glob("group")]
    return max((folder.stat().st_mtime for folder in folders), default=0)


def hear_ctrl_c():
    """A shell starts a background job, and so its children, with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.slow
def test_twenty_kills_lose_nothing(study, serial, tmp_path):
    out, rng, killed = tmp_path / "out", np.random.default_rng(0), 0
    for level in ("participant", "group"):
        for attempt in range(10):
            words = command(study, out, level, "--nprocs", 1, "--overwrite")
            job = subprocess.Popen(words, preexec_fn=hear_ctrl_c)
            # Kills are timed from the first write, so that they land in the work, not the imports.
            started = time.time()
            while job.poll() is None and last_write(out) < started:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 1.0))
            job.send_signal([signal.SIGKILL, signal.SIGKILL, signal.SIGINT][attempt % 3])
            killed += job.wait() != 0
            assert digests(out, "[!.]*.tsv*").items() <= serial.items()
        subprocess.run(command(study, out, level, "--nprocs", 2), check=True)
    assert killed >= 18
    assert digests(out, "*.tsv*") == serial
    assert not list(out.rglob(".partial-*"))


@pytest.mark.slow
def test_kills_and_jobs_on_one_unit_lose_nothing_of_a_compact_folder(study, serial, tmp_path):
    out, rng = tmp_path / "out", np.random.default_rng(1)
    words = command(study, out, "participant", "--nprocs", 1, "--outputs", "compact", "--no-report")
    for _ in range(4):
        job, started = subprocess.Popen([*words, "--overwrite"]), time.time()
        while job.poll() is None and last_write(out) < started:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.5))
        job.kill()
        assert job.wait() == -signal.SIGKILL
    assert [job.wait() for job in [subprocess.Popen(words) for _ in range(2)]] == [0, 0]
    subprocess.run(command(study, out, "group", "--nprocs", 1, "--no-report"), check=True)
    assert len(digests(out, "sub-*")) == 6 and not list(out.rglob(".partial-*"))
    assert tools.main(["expand", str(out), "--nprocs", "1"]) == 0
    assert digests(out, "*.tsv*") == serial


def dying(marker):
    """A task that kills its worker on item 3 the first time, and on item 5 every time."""

    def task(marker, item):
        if item == 5 or (item == 3 and not marker.exists()):
            time.sleep(1.0 if item == 5 else 0)
            marker.touch()
            os._exit(1)
        return item

    return functools.partial(task, marker)


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_lost_worker_costs_a_retry(tmp_path, request, on_dask):
    address = request.getfixturevalue("scheduler") if on_dask else None
    with open_executor(2, address) as mapper:
        assert list(mapper(dying(tmp_path / "died"), range(5))) == [0, 1, 2, 3, 4]
        assert (tmp_path / "died").exists()
        results = mapper(dying(tmp_path / "died"), [4, 5, 6])
        assert next(results) == 4
        with pytest.raises(WorkerLost):
            next(results)


def test_the_default_keeps_to_the_jobs_cpus(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cpus() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4096")
    assert available_cpus() <= os.cpu_count()
