"""Timing the whole ``bidsconn`` command, as a user runs it."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    """Seconds on the clock, the largest process's peak memory in MB, and CPU seconds."""

    seconds: float
    megabytes: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


# A child's peak starts at its parent's size, so a small process stands between us and the job.
_LAUNCHER = (
    "import os, subprocess, sys; job = subprocess.Popen(sys.argv[1:], stdout=sys.stderr); "
    "_, status, usage = os.wait4(job.pid, 0); "
    "print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime); sys.exit(status != 0)"
)


def bidsconn(*arguments: object, checkout: Path | None = None) -> Cost:
    """Run the command, or another checkout's. Its log is shown if it fails, or VERBOSE is set."""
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
    done = subprocess.run(words, capture_output=True, text=True, cwd=checkout)
    seconds = time.perf_counter() - start
    if done.returncode or "VERBOSE" in os.environ:
        print(done.stderr)
    done.check_returncode()
    peak, cpu = map(float, done.stdout.split())
    return Cost(seconds, peak / 1024, cpu)
