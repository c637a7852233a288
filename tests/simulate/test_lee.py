import numpy as np
import pytest
from scipy import stats

from bidsconn.models import cdd
from bidsconn.simulate import lee_copula, lee_var
from bidsconn.simulate.lee import VAR_PATHS, asymmetric_copula


def plackett_cdf(u, v, odds):
    s = 1 + (odds - 1) * (u + v)
    return (s - np.sqrt(s**2 - 4 * u * v * odds * (odds - 1))) / (2 * (odds - 1))


def test_the_draws_follow_the_papers_copula():
    draws = asymmetric_copula(100_000, 0.3, np.random.default_rng(0))
    for u, v in [(0.2, 0.7), (0.7, 0.2), (0.5, 0.5), (0.4, 1.0), (1.0, 0.4)]:
        expected = plackett_cdf(u**0.7, v**0.3, 5000) * plackett_cdf(u**0.3, v**0.7, 5)
        assert np.mean((draws <= [u, v]).all(axis=1)) == pytest.approx(expected, abs=0.005)


def test_dependence_grows_with_beta_and_the_error_of_delta_falls_with_time():
    runs = [lee_copula(beta=beta, minutes=30) for beta in (0.1, 0.3, 0.5)]
    assert runs[0].shape == (900, 2)
    assert (np.diff([stats.pearsonr(*run.T).statistic for run in runs]) > 0.1).all()

    def spread(minutes):
        runs = (lee_copula(beta=0.4, minutes=minutes, seed=seed) for seed in range(25))
        return np.std([cdd(run, replicates=10).delta[0, 1] for run in runs])

    assert spread(30) < 0.7 * spread(5)


@pytest.mark.parametrize(("every", "expected"), [(1, VAR_PATHS), (2, VAR_PATHS.T / 2)])
def test_slow_sampling_reverses_the_lagged_paths(every, expected):
    x = lee_var(steps=30_000, every=every)
    np.testing.assert_allclose(np.linalg.lstsq(x[:-1], x[1:])[0], expected, atol=0.03)


@pytest.mark.slow
def test_twenty_times_the_papers_steps_give_only_asymmetric_noise_a_direction():
    fits = {
        noise: cdd(lee_var(noise, steps=200_000)[:, :2], replicates=20)
        for noise in ("independent", "symmetric", "asymmetric")
    }
    assert fits["independent"].rho2[0, 1] < 0.001
    assert fits["symmetric"].rho2[0, 1] == pytest.approx(0.160, abs=0.01)
    assert fits["asymmetric"].rho2[1, 0] == pytest.approx(0.161, abs=0.01)
    assert [fit.favoured[1, 0] - fit.favoured[0, 1] for fit in fits.values()] == [0, 0, 1]


@pytest.mark.slow
def test_at_the_papers_10_000_steps_delta_is_within_its_sampling_error():
    """Table 2's interval is that of a mean over subsamples; a sound one seldom excludes 0."""
    fits = [cdd(lee_var("asymmetric", seed=seed)[:, :2], replicates=50) for seed in range(40)]
    assert np.mean([fit.rho2[1, 0] for fit in fits]) == pytest.approx(0.161, abs=0.01)
    assert (
        0 < np.mean([fit.delta[1, 0] for fit in fits]) < np.mean([f.delta_sd[1, 0] for f in fits])
    )
    assert sum(fit.favoured[1, 0] for fit in fits) <= 10
