import os
from pathlib import Path

import pytest

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and real data beside the checkout; skips when absent."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("needs the reference results and real data in ../shared")
    return folder


@pytest.fixture(scope="session")
def data_dir():
    """Small inputs and expected numbers that ship with the tests."""
    return ROOT / "tests" / "data"
