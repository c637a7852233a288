"""The one executor: this process, joblib on one machine, or Dask on a cluster."""

import collections
import contextlib
import functools
import itertools
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from bidsconn import __version__
from bidsconn.errors import BidsconnError, MissingInputError, UsageError
from bidsconn.methods.base import Mapper
from bidsconn.workflow.environment import prepare_process


class WorkerLost(BidsconnError):
    """The item that is next in order killed its worker, and did so again when retried."""

    def __init__(self) -> None:
        super().__init__(
            "The worker process died on this work, also when it was retried; usually it ran out "
            "of memory. Give the job more memory, or lower --nprocs."
        )


def available_cpus() -> int:
    """The CPUs that this job was given: by affinity, cgroup quota and the batch scheduler."""
    limits = [joblib.cpu_count()]
    for variable in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS"):
        if os.environ.get(variable, "").isdigit():
            limits.append(int(os.environ[variable]))
    return max(1, min(limits))


@contextlib.contextmanager
def open_executor(nprocs: int | None, scheduler: str | None = None) -> Iterator[Mapper]:
    """Yield a ``map`` that keeps order. Each worker, and this process, has one BLAS thread."""
    with _one_thread():
        if scheduler is not None:
            with _connect(scheduler) as client:
                yield functools.partial(_dask_map, client)
        elif (workers := nprocs or available_cpus()) > 1:
            # joblib replaces a worker that idled or grew, between two items; no work is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
            yield functools.partial(_local_map, workers)
        else:
            yield map


def _one_thread() -> Any:
    import scipy.linalg  # noqa: F401  (only a loaded BLAS can be limited)

    return threadpool_limits(1)


def _local_map(workers: int, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    source = iter(items)
    pending: collections.deque[Any] = collections.deque()

    def remembered() -> Iterator[Any]:
        for item in source:
            pending.append(item)
            yield item

    while True:
        try:
            for result in _pool(workers, function, itertools.chain(list(pending), remembered())):
                pending.popleft()
                yield result
            return
        except BrokenProcessPool:
            pass
        # Any running item may have been the cause, so the oldest is retried alone.
        try:
            yield from _pool(workers, function, [pending.popleft()])
        except BrokenProcessPool as error:
            raise WorkerLost from error


def _pool(workers: int, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(
            workers, return_as="generator", batch_size=1, max_nbytes=None, pre_dispatch=4 * workers
        )
    results = parallel(joblib.delayed(_in_child)(os.getpid(), function, item) for item in items)
    try:
        for result in results:  # noqa: UP028  (the generator is closed below, quietly)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):
            results.close()


def _in_child(parent: int, function: Callable[[Any], Any], item: Any) -> Any:
    _die_with(parent)
    return function(item)


@functools.cache
def _die_with(parent: int) -> None:
    """End this worker once the job is killed, so that it writes nothing behind a resumed one."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    if os.getpid() != parent and os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            "--scheduler needs Dask. Install the extra: pip install '.[dask]' in the checkout."
        ) from error
    is_file = scheduler.endswith(".json")
    if is_file and not Path(scheduler).is_file():
        raise MissingInputError(f"There is no scheduler file {scheduler}. Start the scheduler.")
    try:
        return Client(
            **{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check that it runs, and give "
            "its address as tcp://host:port."
        ) from error


def _dask_map(client: Any, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Keep a few items a worker in flight. Dask itself reruns the tasks of a lost worker."""
    from distributed import KilledWorker

    source = iter(items)
    running: collections.deque[Any] = collections.deque()
    window, checked = 0, -float("inf")
    try:
        while True:
            if time.monotonic() - checked > 2:
                window, checked = 8 * max(2, sum(client.nthreads().values())), time.monotonic()
            for item in itertools.islice(source, max(0, window - len(running))):
                # One opaque callable, or Dask would read tuples and lists as task graphs.
                call = functools.partial(_on_cluster, __version__, function, item)
                running.append(client.submit(call, pure=False))
            if not running:
                return
            yield running.popleft().result()
    except KilledWorker as error:
        raise WorkerLost from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _on_cluster(version: str, function: Callable[[Any], Any], item: Any) -> Any:
    if version != __version__:
        raise UsageError(
            f"A Dask worker has bidsconn {__version__} and this job has {version}. Install the "
            "same version everywhere."
        )
    _prepare_worker()
    return function(item)


@functools.cache
def _prepare_worker() -> Any:
    prepare_process()
    return _one_thread()
