"""What every process that does the work needs, be it the command or a worker of a cluster."""

import contextlib
import ctypes
import os
from pathlib import Path

from bidsconn._files import scratch_folder


def prepare_process() -> None:
    """Give ANTs one thread, matplotlib no screen, and libraries a folder if there is no home."""
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    os.environ["MPLBACKEND"] = "agg"  # or matplotlib looks for a screen, or for a notebook's
    home = os.path.expanduser("~")  # noqa: PTH111  (pathlib raises for an unknown user)
    with contextlib.suppress(OSError):
        if not Path(home).is_absolute():
            os.environ["HOME"] = str(scratch_folder())
        elif "MPLCONFIGDIR" not in os.environ and not os.access(home, os.W_OK):
            os.environ["MPLCONFIGDIR"] = str(scratch_folder())


def release_memory() -> None:
    """Give freed memory back. glibc keeps that of a cohort's many small arrays for itself."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # other C libraries
        ctypes.CDLL(None).malloc_trim(0)
