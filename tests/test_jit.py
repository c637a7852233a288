import os
import subprocess
import sys

INNER = """
from bidsconn._jit import kernel

@kernel
def inner():
    return {}
"""
OUTER = """
from bidsconn._jit import kernel
from inner import inner

@kernel
def outer():
    return 10 * inner()
"""


def test_a_cached_kernel_follows_an_edit_to_one_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    code = "from outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def value_and_hits():
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "inner.py").write_text(INNER.format(1))
    assert value_and_hits() == ["10", "0"]
    assert value_and_hits() == ["10", "1"]
    (tmp_path / "inner.py").write_text(INNER.format(2))
    assert value_and_hits() == ["20", "0"]
