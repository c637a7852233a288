"""``python -m tests.compare A B``: every table under A has the same numbers under B."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

#: An optimum is found to the square root of the machine's precision, on the scale of its column.
#: What is derived from it, such as a small p-value, can lose two more digits of its own.
OF_COLUMN, OF_VALUE = 1.5e-8, 1e-6
#: A column that is 0 in theory has no scale. It holds rounding error times the number of volumes.
FLOOR = 1e-10


def compare(first, second, name):
    """Raise unless two tables agree, in whatever units each column is."""
    assert list(first) == list(second), f"{name}: the columns differ"
    for column in first:
        numbers = first[[column]].select_dtypes("float").to_numpy()
        scale = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
        limits = {"rtol": OF_VALUE, "atol": max(OF_COLUMN * scale, FLOOR)}
        pd.testing.assert_series_equal(
            first[column], second[column], **limits, check_dtype=False, obj=f"{name}: {column}"
        )


if __name__ == "__main__":
    folders = list(map(Path, sys.argv[1:]))
    paths = [path.relative_to(folders[0]) for path in folders[0].rglob("*.tsv")]
    assert paths, f"{folders[0]} holds no table"
    for path in paths:
        compare(*(pd.read_csv(folder / path, sep="\t") for folder in folders), path)
    print(f"{len(paths)} tables agree.")
