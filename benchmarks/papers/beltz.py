"""Beltz and Molenaar (2015), Figure 1 and Table 1: 3 regions, 200 volumes, a second-order truth.

The paper shows one series. Ours are medians, with the middle 95%, or shares over many.
"""

from collections.abc import Sequence

import numpy as np

from bidsconn.methods.options import build, from_preset
from bidsconn.methods.usem.fit import model_options
from bidsconn.models import usem
from bidsconn.models.sem.result import UsemResult
from bidsconn.simulate import beltz_weights, usem_series

SEEDS = range(5000, 5500)
VOLUMES = 200
_TRUE = ("0[t-1] -> 0", "1[t-1] -> 1", "2[t-1] -> 2", "2[t-2] -> 2", "2 -> 0", "0[t-1] -> 1")


def rows() -> list[tuple[str, str, str]]:
    """What was measured, the paper's figure, and ours."""
    paper = model_options(build(from_preset("beltz2015")))
    data = [usem_series(beltz_weights(), volumes=VOLUMES, seed=seed) for seed in SEEDS]
    first = [usem(series, **paper | {"revise": False}) for series in data]
    second = [usem(series, **paper | {"revise": False, "order": 2}) for series in data]
    true = [usem(series, paths=_TRUE, **paper) for series in data]
    preset = [usem(series, **paper) for series in data]
    return [
        *_model("Search at order 1", first, "18.91 on 7", "269.98 on 72", "no"),
        *_model("Search at order 2", second, "99.26 on 17", "192.00 on 72", "no"),
        *_model("True paths", true, "30.89 on 15", "64.07 on 72", "yes"),
        ("True paths: 95% intervals that hold the true weight", "6 of 6", _coverage(true)),
        *_recovery("`beltz2015`", preset),
        *_recovery("Defaults", [usem(series) for series in data]),
    ]


def _model(
    name: str, found: Sequence[UsemResult], fit: str, noise: str, white: str
) -> list[tuple[str, str, str]]:
    return [
        (f"{name}: χ² on df", fit, _chi_square([own.fit for own in found])),
        (f"{name}: white-noise χ²", noise, _chi_square([own.whiteness.indices for own in found])),
        (f"{name}: white residuals", white, _share([own.whiteness.white for own in found])),
    ]


def _recovery(name: str, found: Sequence[UsemResult]) -> list[tuple[str, str, str]]:
    exact = [set(own.paths) == set(_TRUE) for own in found]
    return [
        (f"{name}: ends at order 2", "yes", _share([own.order == 2 for own in found])),
        (f"{name}: all and only the true paths", "yes", _share(exact)),
        (f"{name}: has a tied path", "not stated", _share([bool(f.tied_paths) for f in found])),
    ]


def _chi_square(fits: Sequence) -> str:
    low, middle, high = np.percentile([fit.chisq for fit in fits], [2.5, 50, 97.5])
    return f"{middle:.1f} ({low:.1f} to {high:.1f}) on {np.median([fit.df for fit in fits]):g}"


def _coverage(found: Sequence[UsemResult]) -> str:
    weights = beltz_weights()
    return _share(
        [
            abs(edge.estimate - weights[edge.lag, int(edge.source), int(edge.target)])
            < 1.96 * edge.se
            for own in found
            for edge in own.edges.itertuples()
        ]
    )


def _share(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):.0%}"
