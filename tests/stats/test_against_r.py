"""Agreement with R's kruskal.test, and with Qanova and med2way of WRS2 1.1-7."""

import json

import numpy as np
import pandas as pd
import pytest

from bidsconn import stats
from bidsconn.stats.quantile import Cloud, harrell_davis_weights

# R's figures have 15 digits, of which sums over 129 subjects and a tail area keep about 12. The F
# tail at WRS2's ten million degrees of freedom loses seven.
SUMS, F_TAIL = 1e-10, 1e-7

outcomes = pytest.mark.parametrize("outcome", ["continuous", "tied"])
factors = pytest.mark.parametrize("factor", ["A", "B"])


@pytest.fixture
def table(data_dir):
    return pd.read_csv(data_dir / "robust" / "input.tsv", sep="\t")


@pytest.fixture
def expected(data_dir, outcome):
    return json.loads((data_dir / "robust" / "expected.json").read_text())[outcome]


@outcomes
@factors
def test_kruskal(table, expected, outcome, factor):
    result, r = stats.kruskal(table[outcome], table[factor]), expected[f"kruskal_{factor}"]
    assert [*result.statistic, *result.p] == pytest.approx([r["statistic"], r["p"]], rel=SUMS)


@outcomes
def test_med2way_in_the_form_of_wrs2(table, expected, outcome):
    result = stats.med2way(table[outcome], table["A"], table["B"], form="wrs2")
    ours = [
        x for t in (result.first, result.second, result.interaction) for x in (*t.statistic, *t.p)
    ]
    keys = ["Qa", "A.p.value", "Qb", "B.p.value", "Qab", "AB.p.value"]
    assert ours == pytest.approx([expected["med2way"][key] for key in keys], rel=F_TAIL)


@outcomes
@factors
def test_qanova_is_exact_on_the_saved_draws(data_dir, expected, outcome, factor):
    draws = np.loadtxt(data_dir / "robust" / f"qanova_draws_{outcome}_{factor}.tsv", skiprows=1)
    cloud = Cloud.of(draws)
    beyond = cloud.distances(draws) > cloud.distances(np.zeros((1, draws.shape[1])))
    assert beyond.sum() == round(600 * expected[f"qanova_{factor}"]["p_600"])


@outcomes
@factors
def test_qanova_with_our_own_resamples(table, expected, outcome, factor):
    r = expected[f"qanova_{factor}"]
    groups = [np.sort(group) for _, group in table.groupby(factor)[outcome]]
    estimates = [harrell_davis_weights(len(group), 0.5) @ group for group in groups]
    assert estimates == pytest.approx(r["harrell_davis"], rel=SUMS)
    resamples = 3000 if factor == "A" else 20_000
    p = stats.qanova(table[outcome], table[factor], resamples=resamples).p[0]
    # The cloud's centre is random too, so the error is up to twice the binomial one.
    assert abs(p - r["p_many"]) < 3 * 2 * np.sqrt(r["p_many"] * (1 - r["p_many"]) / resamples)
