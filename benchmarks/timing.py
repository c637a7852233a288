"""What the benchmarks share: one thread, CPU time, and one way to print a result.

Import it before NumPy, so that the thread limits hold.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

SHARED = Path(__file__).resolve().parents[2] / "shared"


def cpu_seconds(work: Callable[[], object], *, repeats: int = 3, warm_up: bool = True) -> float:
    """The least CPU time of ``repeats`` calls, after one call that compiles the kernels."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def show_ratio(what: str, *, ours: float, peer: float, peer_name: str, target: float) -> None:
    """Print our time beside a peer's, with the ratio and whether it meets the target."""
    verdict = "met" if peer / ours >= target else "MISSED"
    print(
        f"{what}: {ours:.4g} s; {peer_name}: {peer:.4g} s; "
        f"{peer / ours:,.1f} times (target {target:,g}: {verdict})"
    )
