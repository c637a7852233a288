import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from bidsconn.errors import Excluded
from bidsconn.models.bayesian.laplace import Misfit, Noise, damped_step, invert

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 3))
Y = X @ [0.5, -1.0, 0.0] + 0.5 * RNG.normal(size=200)
PRIOR = np.array([1.0, 4.0, 16.0])


def regression(p):
    return Misfit.of((Y - X @ p)[None], X[None])


def evidence(h):
    return stats.multivariate_normal(cov=X / PRIOR @ X.T + np.exp(-h) * np.eye(200)).logpdf(Y)


@pytest.mark.parametrize("scheme", ["mode", "spm12", "spm25"])
def test_a_linear_model_gets_its_exact_posterior_and_evidence(scheme):
    point, _, ending = invert(regression, PRIOR, Noise(np.array([200]), np.log(4)), scheme)
    covariance = np.linalg.inv(4 * X.T @ X + np.diag(PRIOR))
    assert ending == "converged"
    assert point.covariance == pytest.approx(covariance)
    assert point.p == pytest.approx(covariance @ X.T @ Y * 4, abs=0.003)  # a tenth of an sd
    assert point.free_energy == pytest.approx(evidence(np.log(4)), abs=0.01)


def test_with_unknown_noise_the_free_energy_is_near_the_evidence():
    point = invert(regression, PRIOR, Noise(np.array([200]), 6.0, 1 / 16), "mode").point
    grid = np.linspace(0.8, 2.0, 25)
    joint = [evidence(h) + stats.norm(6, 4).logpdf(h) for h in grid]
    assert point.free_energy == pytest.approx(special.logsumexp(joint) + np.log(0.05), abs=0.05)
    assert point.h[0] == pytest.approx(grid[np.argmax(joint)], abs=0.03)


def test_components_with_unknowns_of_their_own_equal_the_dense_problem():
    slopes, own = RNG.normal(size=(2, 9, 2)), np.array([[0, 1], [0, 2]])
    dense = np.zeros((2, 9, 3))
    dense[0][:, [0, 1]], dense[1][:, [0, 2]] = slopes
    residuals, weights, covariance = RNG.normal(size=(2, 9)), np.array([2.0, 3.0]), X.T @ X
    sparse, whole = Misfit.of(residuals, slopes, own), Misfit.of(residuals, dense)
    for ours, plain in zip(sparse.weighted(weights, 3), whole.weighted(weights, 3), strict=True):
        assert ours == pytest.approx(plain)
    assert sparse.expected(covariance) == pytest.approx(whole.expected(covariance))


def test_the_damped_step_follows_the_gradient_flow():
    precision, gradient = np.cov(X.T) * PRIOR[:, None] * PRIOR, np.array([1.0, -2.0, 3.0])
    time = np.exp(-1) / linalg.det(precision) ** (1 / 3)
    flow = integrate.solve_ivp(lambda _, x: gradient - precision @ x, (0, time), [0] * 3, rtol=1e-9)
    assert damped_step(precision, gradient, -1) == pytest.approx(flow.y[:, -1], abs=1e-5)
    assert damped_step(precision, gradient, 30) == pytest.approx(linalg.solve(precision, gradient))


@pytest.mark.parametrize("scheme", ["mode", "spm12"])
def test_a_mode_beyond_where_the_model_holds_is_not_called_converged(scheme):
    noise = Noise(np.array([200]), np.log(4))
    found = invert(lambda p: regression(p) if p[0] < 0.2 else None, PRIOR, noise, scheme)
    assert found.ending != "converged"
    assert found.point.p[0] < 0.2
    with pytest.raises(Excluded, match="diverges"):
        invert(lambda p: None, PRIOR, noise, scheme)
