"""Variables that must be set before any scientific library is imported."""

import os
import sys

_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def prepare_environment() -> None:
    """One thread a process: workers give the parallelism, and sums keep one order."""
    if "numba" not in sys.modules:
        os.environ.update(dict.fromkeys(_THREADS, "1"))
