"""Variables that must be set before any scientific library is imported."""

import contextlib
import os
import sys
from pathlib import Path

from bidsconn._files import SHIPPED, scratch_folder

_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def prepare_environment() -> None:
    """Give each process one thread and no screen, and libraries a folder if there is no home."""
    if "numba" not in sys.modules:  # it refuses a change once it has started
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    os.environ["MPLBACKEND"] = "agg"  # or matplotlib looks for a screen, or for a notebook's
    if (SHIPPED / "templateflow").is_dir():
        os.environ.setdefault("TEMPLATEFLOW_HOME", str(SHIPPED / "templateflow"))
    home = os.path.expanduser("~")  # noqa: PTH111  (pathlib raises for an unknown user)
    with contextlib.suppress(OSError):
        if not Path(home).is_absolute():
            os.environ["HOME"] = str(scratch_folder())
        elif "MPLCONFIGDIR" not in os.environ and not os.access(home, os.W_OK):
            os.environ["MPLCONFIGDIR"] = str(scratch_folder())
