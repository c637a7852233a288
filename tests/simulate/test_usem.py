import numpy as np
import pytest

from bidsconn.errors import UsageError
from bidsconn.simulate import beltz_weights, usem_series


def test_the_weights_turn_the_series_back_into_unit_white_noise():
    weights = beltz_weights()
    series = usem_series(weights, volumes=20_000, seed=3)
    errors = series[2:] - sum(series[2 - k : len(series) - k] @ weights[k] for k in range(3))
    together = np.hstack([errors[2:], errors[1:-1], errors[:-2]])
    np.testing.assert_allclose(np.cov(together.T), np.eye(9), atol=0.04)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(np.eye(3), "shape"), (2 * beltz_weights(), "not stationary"), (np.ones((2, 1, 1)), "model")],
)
def test_impossible_weights_are_refused(weights, message):
    with pytest.raises(UsageError, match=message):
        usem_series(weights, volumes=50)
