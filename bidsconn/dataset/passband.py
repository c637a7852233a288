"""The low-pass filter that a sidecar says a run has had."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

#: The sidecar key of :attr:`TimeSeries.low_pass`.
LOW_PASS_KEY = "LowPassHz"
#: BIDS's key. It leaves the names of the filters and of their parameters to the pipeline.
FILTERS_KEY = "SoftwareFilters"

_CUTOFF = re.compile(r"cutoff|freq|hz|^(low|high|lower|upper|lowpass|highpass)$")
_NO_CUTOFF = re.compile(r"order|rolloff|width|transition|sampling")


def stated_low_pass(metadata: Mapping[str, Any]) -> float | None:
    """The lowest cutoff in Hz among the stated low-pass and band-pass filters; else None."""
    filters = metadata.get(FILTERS_KEY)
    named = {**metadata, **filters} if isinstance(filters, Mapping) else metadata
    cutoffs = (_cutoff(_plain(name), details) for name, details in named.items())
    return min(filter(None, cutoffs), default=None)


def _cutoff(name: str, details: Any) -> float | None:
    if "motion" in name or _NO_CUTOFF.search(name):
        return None
    if isinstance(details, Mapping):
        entries = [(_plain(key), value) for key, value in details.items()]
        entries = [(k, v) for k, v in entries if _CUTOFF.search(k) and not _NO_CUTOFF.search(k)]
    else:
        entries = [("", details)]
    found = [(key, hertz) for key, value in entries for hertz in _numbers(value)]
    if "bandpass" in name and len(found) == 2:
        return max(hertz for _, hertz in found)
    low = (hertz for key, hertz in found if "lowpass" in name + key and "highpass" not in key)
    return min(low, default=None)


def _numbers(value: Any) -> Iterator[float]:
    for item in value if isinstance(value, list) else [value]:
        try:
            number = float(str(item).lower().removesuffix("hz"))
        except ValueError:
            continue
        if 0 < number < math.inf:
            yield number


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())
