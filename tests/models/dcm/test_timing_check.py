from dataclasses import replace

import numpy as np
import pytest

from bidsconn.models.dcm import fit, identify, simulate
from bidsconn.models.dcm.design import with_noise
from bidsconn.models.dcm.timing import FAR_BETTER
from tests.dcm_cases import PAIR, PAIR_VALUES, blocks


def sampled(delay, *, snr, ar1=0.0, draw=0):
    clean = simulate(replace(PAIR, delay=delay), PAIR_VALUES, blocks(400), tr=2.0, volumes=200)
    return with_noise(clean, clean.values.std(axis=0) / snr, ar1, draw)


@pytest.mark.parametrize(("delay", "way"), [(2.0, "later"), (-2.0, "earlier")])
def test_a_wrong_timing_is_found_and_the_right_one_is_not_doubted(delay, way):
    series = sampled(delay, snr=10)
    wrong, right = (fit(series, replace(PAIR, delay=d), starts=1, effort=20) for d in (0, delay))
    assert wrong.timing_offset == delay and any(f"taken {way}" in w for w in wrong.warnings)
    assert right.timing_offset == 0 and not any("far better" in w for w in right.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("whiten", [True, False])
def test_the_right_timing_is_rarely_doubted_in_autocorrelated_noise(whiten):
    """The gain is at most chi-square with 1 degree of freedom, in its body as in its tail."""
    gains = []
    for draw in range(150):
        series = sampled(0.0, snr=(1.5, 3, 6)[draw % 3], ar1=0.5, draw=draw)
        problem, timeline = identify.pose(series, PAIR, {}, 1 / 128, None)
        truth = np.array(list(PAIR_VALUES.values())) / problem.units
        problem, best = identify._settle(timeline, whiten, problem, truth)
        gains.append(identify._timing(problem, timeline, series, best.x).gain)
    # The 99.5% points of the binomial counts.
    assert np.sum(np.array(gains) > 3.84) <= 15 and np.sum(np.array(gains) > FAR_BETTER) <= 2
