"""``python -m tests.compare A B``: every table under A has the same numbers under B."""

import sys
from pathlib import Path

import pandas as pd

if __name__ == "__main__":
    first, second = map(Path, sys.argv[1:])
    paths = [path.relative_to(first) for path in first.rglob("*.tsv")]
    assert paths, f"{first} holds no table"
    for path in paths:
        tables = (pd.read_csv(folder / path, sep="\t") for folder in (first, second))
        pd.testing.assert_frame_equal(
            *tables, rtol=1e-6, atol=1e-8, check_dtype=False, obj=str(path)
        )
    print(f"{len(paths)} tables agree.")
