"""Granger causality against statsmodels: ``python -m benchmarks.granger``."""

from benchmarks.timing import SHARED, cpu_seconds, show_ratio  # isort: skip

import itertools
from functools import partial

import numpy as np
from scipy import signal
from statsmodels.tsa.api import VAR

from bidsconn.models import granger


def _series(volumes, regions):
    noise = np.random.default_rng(0).standard_normal((volumes, regions))
    return signal.lfilter([1], [1, -0.5], noise, axis=0)


def _statsmodels(series, order):
    fitted = VAR(series).fit(order)
    for source, target in itertools.permutations(range(series.shape[1]), 2):
        fitted.test_causality(target, source)


def _everything(series, **options):
    found = granger(series, **options)
    return found.paths, found.by_size


def main():
    """Time the call (order search and checks included), then with the signed paths as well."""
    series = _series(300, 30)
    for order in (1, 2):
        show_ratio(
            f"Conditional, 30 regions, 300 volumes, order {order}",
            ours=cpu_seconds(partial(granger, series, order=order, given="all")),
            peer=cpu_seconds(partial(_statsmodels, series, order), repeats=1, warm_up=False),
            peer_name="statsmodels' test_causality loop",
            target=100,
        )
    for volumes, regions, conditional in [
        (163, 14, True), (200, 100, True), (300, 400, True), (300, 400, False),
    ]:  # fmt: skip
        bare, whole = (
            cpu_seconds(
                partial(work, _series(volumes, regions), conditional=conditional, given="auto"),
                warm_up=False,
            )
            for work in (granger, _everything)
        )
        kind = "Conditional" if conditional else "Pairwise"
        print(
            f"{kind}, {regions} regions, {volumes} volumes, order by AICc: {bare:.3g} s; "
            f"with the signed paths and the diagnostic: {whole:.3g} s"
        )
    if (path := SHARED / "data" / "hcp_glasser" / "series.npz").exists():
        people = np.load(path)["ts"][:5].astype(float)
        bare, whole = (
            np.median(
                [
                    cpu_seconds(partial(work, x, given="auto"), repeats=1, warm_up=False)
                    for x in people
                ]
            )
            for work in (granger, _everything)
        )
        print(f"hcp_glasser, 360 regions, median of 5: {bare:.2f} s; with those, {whole:.2f} s")


if __name__ == "__main__":
    main()
