"""Timing the whole ``bidsconn`` command, as a user runs it."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """Seconds on the clock, and the peak memory of the largest process in MB."""

    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


# A child's peak starts at its parent's size, so a small process stands between us and the job.
_LAUNCHER = (
    "import os, subprocess, sys; job = subprocess.Popen(sys.argv[1:], stdout=sys.stderr); "
    "_, status, usage = os.wait4(job.pid, 0); print(usage.ru_maxrss); sys.exit(status != 0)"
)


def bidsconn(*arguments: object) -> Cost:
    """Run the command; its log is shown when it fails, or when VERBOSE is set."""
    words = [
        sys.executable,
        "-c",
        _LAUNCHER,
        sys.executable,
        "-m",
        "bidsconn",
        *map(str, arguments),
    ]
    start = time.perf_counter()
    done = subprocess.run(words, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if done.returncode or "VERBOSE" in os.environ:
        print(done.stderr)
    done.check_returncode()
    return Cost(seconds, int(done.stdout) / 1024)
