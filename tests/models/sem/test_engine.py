"""The engine against lavaan 0.6-20 (simulated inputs), SciPy and closed forms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from bidsconn.errors import Excluded, UsageError
from bidsconn.models.sem import indices
from bidsconn.models.sem.engine import Sample, fit_paths

DATA = Path(__file__).parents[2] / "data" / "sem"
LAVAAN = json.loads((DATA / "lavaan.json").read_text())
RENAMED = {"npar": "parameters", "pvalue": "p", "rmsea.pvalue": "pclose", "logl": "log_likelihood"}


def lavaan_case(name):
    case = LAVAAN[name]
    data = pd.read_csv(DATA / case["input"], sep="\t")
    if name.startswith("c_"):
        lags = ["lag", "lag2"] if name == "c_usem2" else ["lag"]
        shifted = [data.shift(k + 1).add_suffix(suffix) for k, suffix in enumerate(lags)]
        data = pd.concat([data, *shifted], axis=1).dropna()
    endogenous = [row[0] for row in case["psi"]]
    names = endogenous + [column for column in data if column not in endogenous]
    options = case["options"]
    wishart = options["likelihood"] == "wishart"
    sample = Sample.of(
        data[names].cov(ddof=int(wishart)),
        len(data),
        endogenous=len(endogenous),
        wishart=wishart,
        information=options["se_information"],
        means=data[names].mean().to_numpy() if options["meanstructure"] else None,
        fixed_x=options["fixed.x"],
    )
    paths = [(names.index(row[0]), names.index(row[1])) for row in case["paths"]]
    return case, names, sample, paths


@pytest.mark.parametrize("name", [name for name in LAVAAN if not name.startswith("d_")])
def test_agrees_with_lavaan(name):
    case, names, sample, paths = lavaan_case(name)
    fit = fit_paths(sample, paths).solution

    # lavaan's optimiser leaves about 1e-6 in an estimate, and N times that in a statistic.
    ours = np.c_[fit.estimates, fit.se, fit.standardized, fit.standardized_se]
    np.testing.assert_allclose(ours, [row[2:] for row in case["paths"]], atol=1e-5, rtol=0)
    ours = np.c_[fit.residual_variances, fit.residual_variance_se]
    np.testing.assert_allclose(ours, [row[1:] for row in case["psi"]], atol=1e-5, rtol=0)
    for key, expected in case["fit"].items():
        if key != "ntotal":
            assert getattr(fit.indices, RENAMED.get(key, key)) == pytest.approx(expected, abs=1e-3)
    assert case["mi"]
    for source, target, index, change in case["mi"]:
        at = names.index(source), names.index(target)
        assert fit.modification_indices[at] == pytest.approx(index, abs=1e-3, nan_ok=True)
        assert fit.expected_changes[at] == pytest.approx(change, abs=1e-3, nan_ok=True)


def test_a_cyclic_fit_is_the_minimum_that_scipy_finds():
    _, _, sample, paths = lavaan_case("b_nonrecursive")
    r, p = sample.correlation, sample.endogenous
    sources, targets = np.array(paths).T

    def discrepancy(x):
        m, omega = np.eye(len(r)), r.copy()
        m[targets, sources] = -x[p:]
        omega[:p], omega[:, :p] = 0, 0
        omega[range(p), range(p)] = np.exp(x[:p])
        ratio = m.T @ np.linalg.inv(omega) @ m @ r
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(r)

    best = optimize.minimize(discrepancy, np.zeros(p + len(paths)))
    fit = fit_paths(sample, paths).solution
    # SciPy stops at a gradient of 1e-5 and we at 1e-9; the loop's conditioning costs two digits.
    assert fit.indices.chisq == pytest.approx(sample.n_obs * best.fun, abs=1e-4)
    restarted = fit_paths(sample, paths, start=np.zeros(len(paths))).solution
    np.testing.assert_allclose(restarted.estimates, fit.estimates, atol=1e-7)


def test_units_and_path_order_do_not_matter():
    _, _, sample, paths = lavaan_case("b_nonrecursive")
    units = 10.0 ** np.arange(-6, 8, 2)
    scaled = Sample.of(sample.correlation * np.outer(units, units), 250, endogenous=5)
    one, other = fit_paths(sample, paths).solution, fit_paths(scaled, paths[::-1]).solution
    # Each fit stops at a gradient of 1e-9, which z and the indices scale by sqrt(N) and by N.
    np.testing.assert_allclose(one.standardized, other.standardized[::-1], atol=1e-8)
    np.testing.assert_allclose(one.z, other.z[::-1], atol=1e-6)
    np.testing.assert_allclose(one.modification_indices, other.modification_indices, atol=1e-6)


def test_a_loop_without_instruments_is_unidentified_and_has_no_numbers():
    sample = Sample.of([[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]], 100)
    fit = fit_paths(sample, [(0, 1), (1, 0)])
    assert (fit.status, fit.solution) == ("unidentified", None)
    assert np.isnan(fit_paths(sample, [(0, 1)]).solution.modification_indices[1, 0])


def test_running_out_of_iterations_is_a_status():
    _, _, sample, paths = lavaan_case("b_nonrecursive")
    fit = fit_paths(sample, paths, max_iterations=1)
    assert (fit.status, fit.solution) == ("not converged", None)


def test_the_empty_and_the_saturated_model():
    sample = Sample.of([[2, 1], [1, 2]], 50)
    empty = fit_paths(sample, []).solution
    assert empty.indices.chisq == pytest.approx(-50 * np.log(0.75))
    assert empty.modification_indices[0, 1] == pytest.approx(50 * 0.25)
    full = fit_paths(sample, [(0, 1)]).solution.indices
    assert (full.df, full.rmsea, full.nnfi, full.good) == (0, 0, 1, True)
    assert np.isnan(full.pclose)


def test_formulas_take_arrays():
    fits = [LAVAAN[name]["fit"] for name in ("a_recursive", "b_nonrecursive")]
    table = {key: np.array([fit[key] for fit in fits]) for key in fits[0]}
    terms = table["chisq"], table["df"], table["ntotal"]
    np.testing.assert_allclose(indices.rmsea(*terms), table["rmsea"], atol=1e-6)
    np.testing.assert_allclose(indices.pclose(*terms), table["rmsea.pvalue"], atol=1e-6)
    solutions = [fit_paths(*lavaan_case(n)[2:]).solution for n in ("a_recursive", "b_nonrecursive")]
    stacks = np.stack([(s.sample.correlation, s.sigma) for s in solutions], axis=1)
    np.testing.assert_allclose(indices.srmr(*stacks), table["srmr"], atol=1e-6)
    np.testing.assert_allclose(indices.gfi(*stacks), table["gfi"], atol=1e-6)


@pytest.mark.parametrize("paths", [[(0, 0)], [(0, 2)], [(3, 0)], [(-1, 0)], [(1, 0), (1, 0)]])
def test_impossible_paths_are_refused(paths):
    with pytest.raises(UsageError, match="listed once"):
        fit_paths(Sample.of(np.eye(3), 50, endogenous=2), paths)


def test_a_singular_matrix_is_refused():
    with pytest.raises(Excluded, match="collinear"):
        Sample.of(np.ones((2, 2)), 50)
