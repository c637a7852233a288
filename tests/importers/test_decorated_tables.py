"""A clean table with what programs and people put around it: the clean series, or a refusal."""

import collections

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from bidsconn.cli.tools import main
from bidsconn.dataset.timeseries import read_series
from bidsconn.errors import DataError
from bidsconn.formats.series import read_loose, region_columns
from bidsconn.plausibility import doubts
from tests import studies
from tests.dataset.trees import plan, runs_of, series, the_run, write

STATISTICS = ["mean", "sum", "std", "median", "min", "max"]
INDEXES = ["Unnamed: 0", "X", "...1", "Time [s]", "Zeit", "volume", "n"]
NAMINGS = ["7Networks_LH_Vis_{}", "ROI_{}", "V{}", "{}r", "area {} left"]


def clean(rng, volumes=80, regions=4):
    noise = rng.normal(size=(volumes + 20, regions)) + 0.6 * rng.normal(size=(volumes + 20, 1))
    return signal.lfilter([1], [1, -0.6], noise, axis=0)[20:]


def decorated(rng):
    """The values, the table's text or array, and whether the user says that regions are in rows."""
    count, width = rng.integers(60, 130), rng.choice([3, 4, 9, 30, 100])
    values = clean(rng, count, width)
    values = [values, values - values.mean(0), 8 * values + rng.uniform(600, 1400, width)]
    values = values[rng.integers(3)].round(rng.choice([4, 6]))
    header = rng.choice(["names", "numbers", "none"])
    labels = rng.choice(np.arange(1, 2000), width, replace=False).tolist()
    naming = str(rng.choice(NAMINGS))
    table = pd.DataFrame(values, columns=[naming.format(i + 1) for i in range(width)])
    if header == "numbers":
        table.columns = labels
    if rng.random() < 0.25:
        table["all" if header == "names" else 0] = table.agg(rng.choice(STATISTICS), axis=1)
    if rng.random() < 0.3:
        sums = table.agg(list(rng.choice(STATISTICS, rng.integers(1, 3), replace=False)))
        table = pd.concat([table, sums])
    steps = np.arange(len(table), dtype=float)
    steps[count:] = np.nan
    clocks = [steps, steps + 1, 0.72 * steps, (0.72 * steps).round(1), 12 + 2.5 * steps]
    clocks += [2000 * steps + rng.integers(-3, 4, len(steps))]
    for i, name in enumerate(rng.choice(INDEXES, rng.choice([0, 1, 1, 2]), replace=False)):
        column = name if header == "names" else 2000 + i
        table.insert(0, column, clocks[rng.integers(len(clocks))])
    index, named, turned = rng.random() < 0.3, header != "none", rng.random() < 0.35
    if turned:
        table, index, named = table.T, named, index
    said = turned != (rng.random() < 0.25)
    return values, table.to_csv(index=index, header=named, na_rep="n/a"), said, said == turned


def outcome(seed, path):
    values, text, said, truthful = decorated(np.random.default_rng(seed))
    try:
        (matrix,) = read_loose(write(path, text), regions_in_rows=said, header=None).values()
        found = region_columns(matrix, path).values
    except DataError:
        return "refused", truthful
    # A mean of centred series is a row of zeros, which is censored instead of deleted.
    while np.isnan(found[-1]).all():
        found = found[:-1]
    same = found.shape == values.shape and np.allclose(found, values, rtol=1e-12, atol=0)
    return "clean" if same else f"misread at seed {seed}", truthful


def test_the_result_is_the_clean_one_or_a_refusal(tmp_path):
    seen = collections.Counter(outcome(seed, tmp_path / "t.csv") for seed in range(150))
    assert {result for result, _ in seen} == {"clean", "refused"}
    assert seen["clean", True] > 9 * seen["refused", True]


@pytest.mark.parametrize("name", ["hcp_aal2", "qtab_film", "stages_psychosis"])
def test_real_series_raise_no_doubt_until_they_are_turned(shared, name):
    stored = np.load(shared / "data" / name / "series.npz")
    runs = (stored[key] for key in stored.files[:12])
    for values in [run.astype(float) for run in runs if run.ndim == 2 and len(run) > 100]:
        assert not doubts(values) and not doubts(values[:, :2]) and not doubts(values[:60, 3:6])
        assert not doubts(values[::4][:50] - values[::4][:50].mean(axis=0))
        assert "regions seem to be in rows" in doubts(values.T)[0]


def test_doubts_about_a_plain_array():
    values = clean(np.random.default_rng(0))
    assert doubts(values) == []
    odd = np.column_stack([np.arange(80), values, values.mean(axis=1)])
    assert [text.split()[2] for text in doubts(odd)] == ["0", "5"]
    assert "first row" in doubts(np.vstack([[53, 11, 12, 50], values]))[0]
    values[[30, 31]] = 0
    assert "rows 30, 31 hold a fill value" in doubts(values)[0]


def imported(root, *flags):
    code = main(["import", str(root / "{subject}.txt"), str(root / "out"), "--tr", "2", *flags])
    return code or [read_series(run).series for run in runs_of(plan(root / "out"))]


def test_numbers_before_each_row_name_the_regions(tmp_path):
    values = clean(np.random.default_rng(0))
    np.savetxt(tmp_path / "01.txt", np.column_stack([[53, 11, 50, 12], values.T]), delimiter="\t")
    (found,) = imported(tmp_path, "--regions-in-rows")
    assert found.regions == ("53", "11", "50", "12") and (found.values == values).all()
    names = write(tmp_path / "lut.csv", "0,Unknown\n11,Caud\n12,Put\n13,Pall\n50,CaudR\n53,Hipp\n")
    (found,) = imported(tmp_path, "--regions-in-rows", "--region-names", str(names), "--overwrite")
    assert found.regions == ("Hipp", "Caud", "CaudR", "Put")


def test_regions_in_rows_whose_names_begin_and_end_with_digits(tmp_path, caplog):
    values = clean(np.random.default_rng(0), 60, 40)
    names = [f"7Networks_LH_Vis_{i + 1}" for i in range(40)]
    pd.DataFrame(values.T, index=names).to_csv(tmp_path / "01.txt")
    assert imported(tmp_path) == 65 and "--regions-in-rows" in caplog.text
    (found,) = imported(tmp_path, "--regions-in-rows")
    assert found.regions == tuple(names) and (found.values == values).all()


def test_names_settle_which_way_a_table_lies(tmp_path):
    values = clean(np.random.default_rng(0), 60, 40).T
    np.savetxt(tmp_path / "01.txt", values)
    assert imported(tmp_path) == 65
    names = write(tmp_path / "names.csv", "".join(f"ROI_{i}\n" for i in range(60)))
    assert (imported(tmp_path, "--region-names", str(names))[0].values == values).all()


def read(root, table, **how):
    table.to_csv(series(root), sep="\t", **{"index": False, **how})
    for problem in plan(root).problems:
        raise problem.error
    return read_series(the_run(root))


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("Unnamed: 0", np.delete(np.arange(90), np.arange(20, 30)), "volumes are missing"),
        ("k", np.tile(np.arange(40), 2), "runs were joined"),
        ("run", np.repeat([1, 2], 40), "several runs or people"),
    ],
)
def test_a_column_that_shows_a_broken_time_axis(tmp_path, column, cells, message):
    table = pd.DataFrame(clean(np.random.default_rng(0)), columns=list("ABCD"))
    with pytest.raises(DataError, match=message):
        read(tmp_path, table.assign(**{column: cells}))


def test_an_index_that_shows_deleted_rows(tmp_path):
    table = pd.DataFrame(clean(np.random.default_rng(0)), columns=list("ABCD"))
    with pytest.raises(DataError, match="volumes are missing"):
        read(tmp_path, table.drop(index=[7, 30]), index=True)


@pytest.mark.parametrize(
    ("fill", "after"),
    [(0, lambda t: t), (-999, lambda t: t), (1e-14, lambda t: t), (0, lambda t: t - t.mean())],
    ids=["zeros", "code", "regressed", "centred"],
)
def test_filled_volumes_are_censored(tmp_path, fill, after):
    table = pd.DataFrame(clean(np.random.default_rng(0)), columns=list("ABCD"))
    table.iloc[[0, 30, 31, 79]] = fill
    found = read(tmp_path, after(table).assign(empty=0, time=np.arange(80)))
    assert np.flatnonzero(~found.series.valid).tolist() == [0, 30, 31, 79]
    assert len(found.series.valid) == 80 and "4 volumes are censored" in found.warnings[-1]


def test_a_code_in_one_cell_is_missing_unless_it_is_an_ordinary_value(tmp_path):
    table = pd.DataFrame(clean(np.random.default_rng(0)), columns=list("ABCD"))
    table["D"] += 1000
    table.loc[20, "A"], table.loc[40, "D"] = -999, 999
    assert np.flatnonzero(~read(tmp_path, table).series.valid).tolist() == [20]


def test_zero_rows_far_rows_and_flags_give_the_edges_of_the_clean_table(tmp_path):
    table = pd.DataFrame(clean(np.random.default_rng(0), 120), columns=list("ABCD"))
    marked, untidy = table.copy(), table.assign(flag=np.arange(120) % 9 == 0).astype(float)
    marked.iloc[[0, 40, 41]], untidy.iloc[[40, 41], :4] = np.nan, 0
    untidy.iloc[0, :4] += 60
    edges = []
    for name, given in (("marked", marked), ("untidy", untidy)):
        studies.write_run(studies.write_series(tmp_path / name, 0), "sub-01_task-rest", given)
        out = tmp_path / f"{name}-out"
        assert studies.run(tmp_path / name, out, "participant", methods=["granger"]) == 0
        edges.append(studies.read(out, "*granger_edges.tsv"))
    pd.testing.assert_frame_equal(*edges)
