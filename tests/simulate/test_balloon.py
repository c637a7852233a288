import numpy as np
import pytest
from scipy import integrate, stats

from bidsconn.errors import UsageError
from bidsconn.simulate import balloon, balloon_bold


def test_the_response_to_a_burst_is_that_of_an_exact_solver():
    def slope(t, state):
        s, f, v, q = state
        out, oxygen = v ** (1 / 0.32), f * (1 - 0.66 ** (1 / f)) / 0.34
        return [
            0.8 * (t < 3) - 0.65 * s - 0.41 * (f - 1),
            s,
            (f - out) / 0.98,
            (oxygen - out * q / v) / 0.98,
        ]

    time = np.arange(1, 301) / 10
    _, _, v, q = integrate.solve_ivp(slope, (0, 30), [0, 1, 1, 1], t_eval=time, max_step=0.05).y
    exact = 2 * (7 * 0.34 * (1 - q) + 2 * (1 - q / v) + 0.48 * (1 - v))
    ours = balloon._balloon(0.8 * (time[:, None] < 3.05))[:, 0]
    assert np.abs(ours - exact).max() < 0.05 * exact.max()  # Euler steps of 0.1 s


def test_only_linked_regions_correlate_and_a_stronger_drive_saturates():
    weights = [[0, 0.5, 0], [0, 0, 0], [0, 0, 0]]
    weak, strong = (
        balloon_bold(weights, volumes=300, tr=2, subjects=8, drive=drive).reshape(-1, 3)
        for drive in (0.3, 1.5)
    )
    assert np.corrcoef(weak.T)[0, 1] > 0.3
    assert abs(np.corrcoef(weak.T)[0, 2]) < 0.1
    assert stats.skew(weak)[0] > stats.skew(strong)[0] > 0


def test_an_unstable_network_is_refused():
    with pytest.raises(UsageError, match="eigenvalues"):
        balloon_bold([[0, 1.1], [1.1, 0]], volumes=10, tr=2)
