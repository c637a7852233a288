"""JSON sidecars, and the repetition time that they state."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bidsconn.errors import DataError
from bidsconn.formats.json_file import read_json
from bidsconn.settings.inputs import TR_RANGE


def merged(paths: Iterable[Path]) -> dict[str, Any]:
    """The keys of several sidecars; a later file overrides an earlier one."""
    return {key: value for path in paths for key, value in read_json(path).items()}


def stated_tr(metadata: Mapping[str, Any], path: Path) -> float | None:
    """Seconds between volumes, from ``RepetitionTime`` or a numeric ``SamplingFrequency``."""
    tr = _positive(metadata, "RepetitionTime", path)
    if metadata.get("SamplingFrequency") != "TR" and (
        rate := _positive(metadata, "SamplingFrequency", path)
    ):
        if tr and not math.isclose(tr, 1 / rate, rel_tol=0.01):
            raise DataError(
                f"The sidecar of {path} gives RepetitionTime {tr:g} s, but SamplingFrequency "
                f"{rate:g} Hz is one volume in {1 / rate:g} s. Correct one, or give --tr."
            )
        tr = tr or round(1 / rate, 9)
    if tr and not TR_RANGE[0] <= tr <= TR_RANGE[1]:
        guess = f" It looks like milliseconds, for {tr / 1000:g} s." if tr > TR_RANGE[1] else ""
        raise DataError(
            f"The sidecar of {path} gives a repetition time (TR) of {tr:g} seconds.{guess} "
            "Write it in seconds, or give --tr."
        )
    return tr


def mid_acquisition(metadata: Mapping[str, Any], tr: float) -> float | None:
    """Seconds from a volume's start to midway between its slices; None without ``SliceTiming``."""
    times = metadata.get("SliceTiming")
    if not isinstance(times, list | tuple) or not times:
        return None
    sound = all(isinstance(time, int | float) and 0 <= time <= tr for time in times)
    return float(min(times) + max(times)) / 2 if sound else None


def _positive(metadata: Mapping[str, Any], key: str, path: Path) -> float | None:
    value = metadata.get(key)
    if value is None:
        return None
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise DataError(
            f"The sidecar of {path} gives {key} as {value!r}. Correct it, or give --tr."
        )
    return number
