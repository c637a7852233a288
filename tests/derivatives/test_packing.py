"""Packed tables come back as their TSV files would."""

import numpy as np
import pandas as pd
import pytest

from bidsconn.derivatives import packing
from bidsconn.methods.base import pair_table


def at(values, digits):
    return np.array([float(f"{x:.{digits}g}") for x in np.ravel(values).tolist()])


@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_column_keeps_its_digits(seed):
    rng, count = np.random.default_rng(seed), 45
    weight, other = rng.normal(size=(2, count, count))
    weight[rng.random(weight.shape) < 0.1 * seed] = np.nan
    wild = rng.choice([0, np.inf, -np.inf, np.nan, 5e-324, 1e300, -1e-200], weight.shape)
    columns = {
        "weight": weight,
        "symmetric": other + other.T,
        "delta": weight - weight.T,
        "wild": np.where(other > 0, wild, other),
        "flag": np.where(other > 1, np.nan, weight > 0),
        "none": np.full(weight.shape, np.nan),
        "p": np.exp(-30 * weight**2),
        "low": other,
        "high": -other.T,
    }
    words = rng.choice(np.array(["=a", 'say "hi"', None], object), weight.shape)
    regions = [f"é{i}" for i in range(count)]
    table = pair_table(regions, lag=0, **columns, words=words)
    rounded = dict.fromkeys(["p", "low", "high"], 5)
    assert packing.pair_regions(table) == regions
    packed = packing.Packed(packing.pack_pairs(table, regions, rounded))
    back = packed.columns()

    assert list(back) == list(table)
    for name in columns:
        np.testing.assert_array_equal(back[name], at(table[name], rounded.get(name, 12)), name)
    for name in ("source", "target", "words"):
        assert pd.Series(back[name]).fillna("").tolist() == table[name].fillna("").tolist()
    about = packed.header["Columns"]
    assert about["symmetric"]["Mirrored"] and about["high"]["Less"] == ["reverse", "low"]
    assert about["delta"]["Less"] == ["difference", "weight"] and about["p"]["Along"] == "weight"


def test_rows_in_another_order_are_not_taken_for_the_usual_pairs():
    table = pair_table(list("ABC"), lag=0)
    assert (
        packing.pair_regions(table.iloc[[1, 0, 2, 3, 4, 5]]) is None
        and packing.pair_regions(table[1:]) is None
    )


@pytest.mark.parametrize("decimals", [1, 4, 20])
def test_series_are_kept_exactly(decimals):
    values = np.random.default_rng(0).normal(size=(300, 20)).round(decimals)
    values[7] = values[:, 3] = np.nan
    back = packing.Packed(packing.pack_block(pd.DataFrame(values))).columns()
    np.testing.assert_array_equal(np.array(list(back.values())).T.ravel(), at(values, 12))
