"""The largest inputs that are read. Anything beyond them is refused before it is loaded."""

from pathlib import Path

from bidsconn.errors import DataError

MAX_REGIONS = 5_000
MAX_VOLUMES = 100_000
#: Of one volume: 512 x 512 x 512.
MAX_VOXELS = 2**27
MAX_CELLS = 50_000_000


def check_limit(path: Path, count: int, most: int, what: str, fix: str) -> None:
    """Refuse a file that has more than ``most`` of something."""
    if count > most:
        raise DataError(f"{path} has {count:,} {what}, and the limit is {most:,}. {fix}")
