"""Variables that must be set before any scientific library is imported."""

import os
import sys

from bidsconn.workflow.environment import prepare_process

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def prepare_environment() -> None:
    """Give this process, and those that it starts, one thread each."""
    if "numba" not in sys.modules:  # it refuses a change once it has started
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    prepare_process()
