import numpy as np
import pytest
from scipy import linalg

from bidsconn.errors import UsageError
from bidsconn.models import granger
from bidsconn.simulate import zhang_model
from bidsconn.simulate.zhang import zhang_coefficients

POPULATION = [
    ("1", 1, 0.191, -0.102),
    ("1", 10, 0.242, -0.175),
    ("1", 20, 0.298, -0.333),
    ("1b", 10, 0.236, -0.181),
    ("2", 1, -0.248, 0.279),
    ("2", 20, 0.437, -0.557),
    ("3", 10, -0.500, 0.667),
]


@pytest.mark.parametrize(("model", "k", "forward", "backward"), POPULATION)
def test_order_1_coefficients_are_the_population_values(model, k, forward, backward):
    companion = np.eye(6, k=-2)
    companion[:2] = zhang_coefficients(model, k).reshape(6, 2).T
    stacked = linalg.solve_discrete_lyapunov(companion, np.diag([1.0, 1, 0, 0, 0, 0]))
    exact = linalg.solve(stacked[:2, :2], stacked[2:4, :2])
    assert [exact[0, 1], exact[1, 0]] == pytest.approx([forward, backward], abs=5e-4)
    runs = [zhang_model(model, k=k, volumes=2500, seed=seed) for seed in range(12)]
    fitted = np.array([granger(x, permutations=0).paths.coefficient[[0, 1], [1, 0]] for x in runs])
    error = fitted.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert (np.abs(fitted.mean(axis=0) - [forward, backward]) < 4 * error).all()


@pytest.mark.parametrize(("model", "k"), [("4", 1), ("1", 21)])
def test_a_model_that_the_paper_lacks_is_refused(model, k):
    with pytest.raises(UsageError):
        zhang_model(model, k=k)
