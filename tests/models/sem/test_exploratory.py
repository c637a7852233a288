import itertools
from dataclasses import replace

import igraph
import numpy as np
import pandas as pd
import pytest

from benchmarks.esem import PATHS, TRUTH, exhaustive, problem_of
from benchmarks.papers import james
from benchmarks.published import resting
from bidsconn.errors import Excluded, UsageError
from bidsconn.models import esem
from bidsconn.models.sem import indices
from bidsconn.models.sem.engine import Sample, fit_paths
from bidsconn.models.sem.exploratory import search as searching
from bidsconn.models.sem.exploratory.base import Base
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.ranking import order, shortlisted
from bidsconn.models.sem.exploratory.scores import Problem, Rules, derived, score, spell_reasons
from bidsconn.models.sem.exploratory.stability import borda_counts, combinations
from bidsconn.simulate import path_model
from bidsconn.timeseries import as_timeseries

LOOP = {("A", "C"): 0.5, ("B", "D"): 0.5, ("C", "D"): 0.4, ("D", "C"): -0.3, ("D", "E"): 0.4}
BASE = [*LOOP, "E -> D", "B -> C", "A -> E"]
QUICK = {"leave_out": 0, "splits": 0}


def mask_of(base, paths):
    return sum(1 << base.pairs.index(tuple(path.split(" -> "))) for path in paths.split("; "))


def pooled(subjects, paths, *, effective=True):
    base = Base.of(paths, list(subjects[0]))
    series = {str(i): as_timeseries(own) for i, own in enumerate(subjects)}
    return Problem(base, Rules(), *Pool.of(series, base.regions, effective=effective).joined())


@pytest.fixture(scope="module")
def subjects():
    return path_model(LOOP, subjects=12)


@pytest.fixture(scope="module")
def fit(subjects):
    return esem(subjects, BASE, leave_out=3, max_subsets=100, sampled_subsets=50, splits=2)


def test_chi_square_equals_lavaans_or_is_a_better_optimum(data_dir):
    r = pd.read_csv(data_dir / "esem/correlation.tsv", sep="\t")
    expected = pd.read_csv(data_dir / "esem/lavaan.tsv", sep="\t").dropna()
    base = Base.of([tuple(path) for path in PATHS[:17]], list(r))
    masks = np.array([mask_of(base, paths) for paths in expected["paths"]])
    found = score(Problem(base, Rules(), np.ascontiguousarray(r), 9660), masks)["chisq"]
    ratio = (found.to_numpy() / expected["chisq"]).dropna()
    assert len(ratio) > 80
    assert ratio.max() < 1 + 1e-3  # lavaan stops early where a loop's likelihood is flat
    assert np.mean(abs(ratio - 1) < 1e-3) > 0.9


@pytest.mark.parametrize("name", ["a_recursive", "b_nonrecursive"])
def test_the_lavaan_reference(shared, name):
    folder = shared / "reference/sem"
    data = pd.read_csv(folder / f"{name[0]}_data.tsv", sep="\t")
    paths = pd.read_csv(folder / f"{name}_wishart/estimates.tsv", sep="\t").query("kind == 'path'")
    expected = pd.read_json(folder / f"{name}_wishart/fit.json", typ="series")["fit"]
    base = Base.of(zip(paths["rhs"], paths["lhs"], strict=True), list(data))
    problem = Problem(base, Rules(), np.corrcoef(data.T), len(data))
    row = score(problem, np.array([2 ** len(base) - 1])).iloc[0]
    # The reference frees the covariance of x1 and x2, which takes exactly this off chi-square.
    freed = -(len(data) - 1) * np.log(1 - data["x1"].corr(data["x2"]) ** 2)
    assert row["chisq"] - freed == pytest.approx(expected["chisq"], rel=1e-6)
    assert row["df"] - 1 == expected["df"]


def test_every_figure_equals_that_of_a_model_fitted_alone(fit, subjects):
    r = pd.concat([(s - s.mean()) / s.std() for s in subjects]).corr()
    rows = pd.concat(fit.models())
    assert len(rows) == rows["paths"].nunique() == 256
    for row in rows[rows["n_paths"] > 0].itertuples():
        pairs = [path.split(" -> ") for path in row.paths.split("; ")]
        own = sorted({name for pair in pairs for name in pair})
        assert row.recursive == igraph.Graph.TupleList(pairs, directed=True).is_dag()
        sample = Sample.of(r.loc[own, own], fit.effective_volumes, wishart=True)
        alone = fit_paths(sample, [(own.index(s), own.index(t)) for s, t in pairs]).solution
        if alone is None or row.chisq < alone.indices.chisq - 1e-4:
            continue
        # Both stop at a gradient of 1e-9, and a loop's weights can be 1e4 times as far off.
        for name in ("chisq", "df", "rmsea", "pclose", "srmr", "agfi", "pgfi"):
            assert getattr(row, name) == pytest.approx(
                getattr(alone.indices, name), abs=1e-5, nan_ok=True
            )
        if not row.excluded:
            assert row.min_t == pytest.approx(np.abs(alone.z).min(), 1e-4)
            psi_t = alone.residual_variances / alone.residual_variance_se
            assert row.max_psi_t == pytest.approx(psi_t.max(), 1e-4)


def test_seven_regions_of_two_hundred_real_children(shared):
    names = list("ABCDEFG")
    children = [pd.DataFrame(s[:, :7], columns=names) for s in resting(shared / "data/cni_adhd")]
    chain = [f"{a} <-> {b}" for a, b in itertools.pairwise(names)]
    found = esem(children, chain, effective_n=False, leave_out=1, splits=1)
    rows = pd.concat(found.models()).set_index("paths")
    assert len(rows) == 2**12
    # A chain's chi-square is N - 1 times the log determinant that its links leave unexplained.
    r = pd.concat([(s - s.mean()) / s.std(ddof=0) for s in children]).corr().to_numpy()
    gap = np.log(1 - np.diag(r, 1) ** 2).sum() - np.linalg.slogdet(r)[1]
    forward = "; ".join(link.replace("<->", "->") for link in chain)
    assert rows.loc[forward, "chisq"] == pytest.approx((sum(map(len, children)) - 1) * gap)
    assert any("autocorrelated" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("aic", "paths", "rmsea", "pgfi"),
    [
        (68.77, 9, 0.025, 0.40),
        (109.50, 8, 0.034, 0.47),
        (110.63, 7, 0.032, 0.53),
        (118.06, 8, 0.036, 0.47),
    ],
)
def test_table_3_follows_from_its_aic(aic, paths, rmsea, pgfi):
    chisq = aic - 2 * (paths + 5)
    gfi = np.array([5 / (5 + 2 * chisq / 9659), 1.0])  # chi-square only brackets GFI
    row = {"n_paths": paths, "n_regions": 5, "chisq": chisq, "chisq_all": chisq, "gfi": gfi}
    found = derived(row, 7, 9660, Rules(df="paper"))
    assert found["aic"] == pytest.approx(aic)
    assert found["rmsea"] == pytest.approx(rmsea, abs=6e-4)  # 3 decimals, from a rounded AIC
    assert found["pgfi"][0] - 0.005 <= pgfi <= found["pgfi"][1] + 0.005
    assert indices.pclose(chisq, found["df"], 9659) > 0.995


def test_table_3_follows_from_the_weights_of_table_4():
    gap, ours = james.table_3()
    assert gap < 0.005  # they are printed to two decimals
    # Weights that are off by 0.005 move a t-score by that over its standard error of 0.01 or more,
    # and chi-square, which is N r^2 for a residual r of 0.08, by a few.
    slack = {"aic": 2, "min_t": 0.25, "max_psi_t": 0.25}
    for column, (name, decimals, theirs) in james.INDICES.items():
        assert ours[column] == pytest.approx(theirs, abs=slack.get(column, 10**-decimals)), name


def test_the_shortlist_by_psi_is_sorted_again_by_regions_and_then_fit():
    models = pd.DataFrame(
        {"max_psi_t": [60, 61, 62, 63, 64.0], "n_regions": [3, 5, 5, 7, 7], "model": range(5)}
    ).assign(srmr=[0.01, 0.03, 0.02, 0.04, 0.0], agfi=1.0, pgfi=0.5, min_t=3.0)
    assert order(models, Rules("psi")).tolist() == [0, 1, 2, 3, 4]
    assert order(models, Rules("psi", shortlist=3)).tolist() == [2, 1, 0, 3, 4]
    assert order(models, Rules("psi", shortlist=10)).tolist() == [4, 3, 2, 1, 0]
    assert shortlisted(np.array([[np.inf, 60], [-7, -3]]), 10)[0].tolist() == [np.inf, -np.inf]


ONE_DF = {("A", "B"): 0.5, ("A", "C"): 0.5, ("B", "D"): 0.4, ("C", "D"): 0.4, ("A", "D"): 0.4}
SATURATED = {("A", "B"): 0.5, ("A", "C"): 0.4, ("B", "C"): 0.4}
# A's residual variance is over twice its variance, so its R squared is below -1.
DAMPED = {("C", "A"): 0.3, ("D", "B"): 0.3, ("A", "B"): 1.6, ("B", "A"): -0.5}


@pytest.mark.parametrize(
    ("truth", "limit", "reason"),
    [
        (ONE_DF, {"min_pgfi": 0.10}, "pgfi"),
        (SATURATED, {"min_pgfi": 0.10}, "pgfi"),
        (DAMPED, {"max_r2": 1.0}, "r squared"),
    ],
)
def test_a_truth_that_the_papers_limit_excludes_wins_by_default(truth, limit, reason):
    data, paths = path_model(truth), "; ".join(f"{s} -> {t}" for s, t in sorted(truth))
    assert esem(data, truth, **QUICK).best["paths"][0] == paths
    rows = pd.concat(esem(data, truth, **limit, **QUICK).models()).set_index("paths")
    assert rows.loc[paths, "excluded"] == reason


def test_sampling_error_in_a_small_sample_does_not_exclude_the_truth():
    truth, old = {("A", "C"): 0.9, ("B", "C"): 0.9}, {"diagonal_tolerance": 0.05}
    problems = [pooled(path_model(truth, subjects=1, seed=seed), truth) for seed in range(40)]

    def reasons(**limits):
        rows = (score(replace(p, rules=Rules(**limits)), np.array([3])) for p in problems)
        return spell_reasons(pd.concat(rows)["reasons"].to_numpy())

    assert set(reasons()) == {""}
    assert reasons(**old).count("diagonal") > 4


def test_a_base_that_lacks_a_path_keeps_its_best_model_and_names_the_pair():
    found = esem(path_model(ONE_DF), [pair for pair in ONE_DF if pair != ("A", "D")], **QUICK)
    assert len(found.edges) == 4
    assert "correlation of A and D most" in found.warnings[0]


def test_the_psi_t_score_is_69_49_unless_every_region_is_in_a_loop():
    rows = exhaustive(problem_of(11, ranking="psi", df="paper")[1]).survivors
    assert rows["max_psi_t"].max() == pytest.approx(69.49, abs=0.005)
    keys = list(
        zip(rows["max_psi_t"].round(2), -rows["n_regions"], rows["srmr"].round(6), strict=True)
    )
    assert keys == sorted(keys)


def test_the_truth_wins_and_fits_the_subjects(fit):
    found = fit.edges.set_index(["source", "target"])
    assert found["estimate"].keys().tolist() == sorted(LOOP)
    assert found.loc[("C", "D"), "weight"] > 0 > found.loc[("D", "C"), "weight"]
    assert found["oriented"].all()
    assert fit.subjects["fits"].mean() > 0.9
    assert len(fit.subject_edges) == 12
    assert fit.halves["same"].tolist() == [1] * 4
    assert fit.frequencies.query("in_winner == 1")["share_halves"].eq(1).all()
    sizes = fit.borda.drop_duplicates("left_out")
    assert sizes[["subsets", "exact"]].to_numpy().tolist() == [[12, True], [66, True], [50, False]]
    assert not fit.warnings


@pytest.mark.slow
def test_a_cyclic_truth_ranks_first_in_nine_seeds_of_ten():
    hits = []
    for seed in range(20):
        found = exhaustive(problem_of(15, seed=seed)[1])
        truth = mask_of(found.problem.base, "; ".join(f"{s} -> {t}" for s, t in TRUTH))
        hits.append(truth in found.equivalent_to_winner())
    print(np.mean(hits))
    assert np.mean(hits) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("autocorrelation", "spread"), [(0, 0), (0.7, 0), (0.7, 0.15)])
def test_an_absent_path_and_a_true_model_are_rejected_at_their_rates(autocorrelation, spread):
    """A -> C is 0 on average, beside two strong paths; each varies by ``spread`` over subjects."""
    means, rng = {("A", "B"): 0.5, ("A", "C"): 0.0, ("B", "C"): 0.5}, np.random.default_rng(1)
    options, rejected = {"subjects": 1, "autocorrelation": autocorrelation}, {True: [], False: []}
    for _ in range(200):
        weights = ({k: rng.normal(mean, spread) for k, mean in means.items()} for _ in range(10))
        data = [path_model(w, **options, seed=int(rng.integers(2**31)))[0] for w in weights]
        for effective, flags in rejected.items():
            full, true = score(pooled(data, means, effective=effective), np.array([7, 5])).iloc
            flags.append([full["min_t"] > 1.96, indices.chisq_p(true["chisq"], 1) < 0.05])
    rates = {effective: np.mean(flags, axis=0) for effective, flags in rejected.items()}
    print(rates)
    assert rates[True].max() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)
    assert rates[True].min() > 0.005
    assert (rates[False].min() > 0.15) == (autocorrelation > 0)


@pytest.mark.slow
def test_a_true_model_fits_95_percent_of_autocorrelated_subjects():
    data = path_model(LOOP, subjects=300, autocorrelation=0.7, seed=2)
    fits = {
        effective: esem(data, LOOP, effective_n=effective, **QUICK).subjects["fits"].mean()
        for effective in (True, False)
    }
    print(fits)
    assert fits[True] >= 0.95
    assert fits[False] < 0.8


def test_equivalent_models_are_marked_inside_and_outside_the_base():
    chain = path_model({("A", "B"): 0.5, ("B", "C"): 0.5}, subjects=5)
    free = esem(chain, ["A <-> B", "B <-> C"], **QUICK)
    assert set(free.equivalents["paths"]) == {"A -> B; B -> C", "B -> A; B -> C", "B -> A; C -> B"}
    fixed = esem(chain, ["A -> B", "B -> C"], **QUICK)
    assert "only the base model" in fixed.notes[0]
    assert not [*free.edges.query("oriented == 1").index, *fixed.edges.query("oriented == 1").index]
    collider = path_model({("A", "B"): 0.5, ("C", "B"): 0.5}, subjects=5)
    assert esem(collider, ["A <-> B", "B <-> C"], **QUICK).edges["oriented"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"max_iterations": 1}, "not converged"),
        ({"min_pgfi": 0.5}, "pgfi"),
        ({"min_t": 30.0}, "weak path"),
        ({"max_r2": 0.01}, "r squared"),
        ({"min_pclose": 1.0}, "pclose"),
        ({"diagonal_tolerance": 1e-9}, "diagonal"),
    ],
)
def test_each_threshold_excludes_the_truth_for_its_own_reason(fit, subjects, rule, reason):
    rows = pd.concat(esem(subjects, BASE, **rule, **QUICK).models()).set_index("paths")
    assert rows.loc[fit.best["paths"][0], "excluded"] == reason
    assert rows.loc["D -> E; E -> D", "excluded"] == "unidentified"


def test_no_survivor_is_said_with_the_nearest(fit, subjects):
    none = esem(subjects, BASE, min_t=500.0)
    assert none.edges.empty
    assert none.best["paths"][0] == fit.best["paths"][0]
    assert f"nearest is {fit.best['paths'][0]}" in none.warnings[0]


@pytest.mark.parametrize(("ranking", "shortlist"), [("bic", 0), ("psi", 0), ("psi", 3)])
def test_borda_counts_equal_those_of_separate_fits(ranking, shortlist):
    pool, problem = problem_of(11, ranking=ranking, shortlist=shortlist)
    masks = (
        exhaustive(problem).survivors.drop_duplicates("fit_class")["model"].to_numpy()[:4].copy()
    )
    pool = replace(
        pool,
        subjects=pool.subjects[:6],
        **{n: getattr(pool, n)[:6] for n in ("correlations", "volumes", "n_obs")},
    )
    points = np.zeros(4)
    for rows in itertools.combinations(range(6), 4):
        r, n_obs = pool.joined(list(rows))
        models = score(replace(problem, correlation=r, n_obs=n_obs), masks)
        own = np.zeros(4)
        own[order(models, problem.rules)] = [4, 3, 2, 1]
        if shortlist:  # without Psi, those of the shortlist that fit identically here are tied
            tied = [models["n_regions"], models["srmr"].round(6), own > 4 - shortlist]
            own = pd.Series(own).groupby(tied, dropna=False).transform("mean").to_numpy()
        points += own
    counts = borda_counts(
        pool, problem, masks, left_out=[2], max_subsets=15, sampled_subsets=1, seed=0
    )
    np.testing.assert_allclose(counts["mean_points"], points / 15)


def test_combinations_are_each_made_once():
    rows = np.vstack([combinations(9, 4, 0, 50), combinations(9, 4, 50, 126)])
    assert sorted(map(sorted, rows.tolist())) == list(
        map(list, itertools.combinations(range(9), 4))
    )


def test_order_scale_and_the_map_do_not_matter(fit, subjects):
    def backwards(function, items):
        return iter([function(item) for item in list(items)[::-1]][::-1])

    moved = [s[list("EDCBA")] * 10.0 ** (i % 4) + i for i, s in enumerate(subjects)]
    options = {"leave_out": 3, "max_subsets": 100, "sampled_subsets": 50, "splits": 2}
    other = esem(moved, BASE[::-1], **options, map=backwards)
    # A chi-square of 0 keeps N times the rounding error, and an RMSEA the root of such an error.
    for name in ("best", "edges", "borda", "halves"):
        pd.testing.assert_frame_equal(getattr(other, name), getattr(fit, name), atol=1e-6)


def test_a_bounded_pool_gives_the_same_ranks_and_every_row(monkeypatch):
    problem = problem_of(11)[1]
    whole = exhaustive(problem)
    monkeypatch.setattr(searching, "KEPT", 20)
    monkeypatch.setattr(searching, "_CHUNK", 256)
    bounded = exhaustive(problem)
    assert len(bounded.models) < 200
    assert bounded.survivors["model"].tolist() == whole.survivors["model"][:20].tolist()
    assert bounded.tally.tolist() == whole.tally.tolist()
    assert sorted(pd.concat(bounded.every_model())["model"]) == list(range(2**11))


def test_a_large_base_is_searched_stochastically_and_labelled(subjects):
    base = ["A <-> C", "B <-> D", "C <-> D", "D <-> E", "B <-> C", "A <-> D", "A <-> E"]
    found = esem(subjects, base, max_models=1000, budget=3000, **QUICK)
    assert not found.exhaustive
    assert "not exhaustive" in found.notes[0]
    assert pd.concat(found.models())["paths"].nunique() == found.tried < 4000
    assert found.best["paths"][0] in set(esem(subjects, base, **QUICK).equivalents["paths"])


def test_a_rival_that_fits_nearly_as_well_is_named(subjects):
    """In this sample an acyclic model with B as a collider edges out the true loop."""
    found = esem(subjects, [*LOOP, "A -> D", "C -> B", "D -> B"], **QUICK)
    assert found.best["paths"][0] == "A -> C; A -> D; C -> B; D -> B; D -> E"
    assert any("A -> D; C -> B; D -> B is weak" in note for note in found.notes)


@pytest.mark.slow
@pytest.mark.parametrize("ranking", ["bic", "psi"])
def test_the_stochastic_search_finds_the_exhaustive_winner(ranking):
    for seed in range(3):
        problem = problem_of(15, seed=seed, ranking=ranking)[1]
        guess = searching.search(problem, max_models=1, budget=4000, seed=seed)
        assert guess.survivors["model"].iloc[0] in exhaustive(problem).equivalent_to_winner()


def test_a_subject_without_a_region_is_excluded(subjects):
    given = {"ok": subjects[0], "lacks": subjects[1].assign(E=np.nan), "short": subjects[2][:8]}
    excluded = esem(given, BASE, **QUICK).excluded
    assert list(excluded) == ["lacks", "short"]
    assert "needs E" in excluded["lacks"]
    with pytest.raises(Excluded, match="collinear"):
        esem([subjects[0].assign(E=subjects[0]["A"])], BASE)


@pytest.mark.parametrize(
    ("paths", "words"),
    [
        ([], "no path"),
        (["A - B"], "source -> target"),
        (["A -> B -> C"], "one to an entry"),
        (["A -> c"], "mean 'C'"),
        (["A -> A"], "itself"),
    ],
)
def test_bad_paths(subjects, paths, words):
    with pytest.raises(UsageError, match=words):
        esem(subjects, paths)
