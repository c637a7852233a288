"""The tables and figures of Lee and Kim (2019), through both levels."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bidsconn.workflow.group.descriptive import cross_table
from tests.studies import read, run, write_series


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lee")
    study, out = write_series(folder / "in", 24, effect=1.0), folder / "out"
    people = pd.read_csv(study / "participants.tsv", sep="\t")
    people.assign(sex=[2, 2, 10, 10] * 6).to_csv(study / "participants.tsv", sep="\t", index=False)
    options = ["--preset", "lee2019", "--set", "cdd.replicates=10", "--factors", "group", "sex"]
    assert run(study, out, "participant", *options, "--covariates", "age", methods=()) == 0
    assert run(study, out, "group", methods=()) == 0
    return out


def test_the_cross_table_gives_the_papers_chi_square():
    age, sex = np.divmod(np.repeat(range(6), [34, 27, 18, 20, 19, 11]), 2)
    table = cross_table(pd.DataFrame({"age": age, "sex": sex}).astype("category"))
    found = [table.metadata[key] for key in ("ChiSquare", "DegreesOfFreedom", "P")]
    assert found == pytest.approx([1.7496, 2, 0.417], abs=5e-4)  # the digits that it prints


def test_normality_and_the_scatter_come_from_the_subjects_series(out):
    series = read(out, "sub-01*denoised_timeseries.tsv").dropna()
    normality = read(out, "sub-01*normality_regions.tsv").set_index("region")
    assert list(normality["w"]) == pytest.approx([stats.shapiro(series[r])[0] for r in series])
    about = json.loads(next(out.rglob("sub-01*examples_points.json")).read_text())
    assert about["Region"] == normality["w"].idxmin()
    points = read(out, "sub-01*examples_points.tsv")
    assert list(points["u"].rank()) == list(series[about["Source"]].rank())
    edges = read(out, "sub-01*cdd_edges.tsv").set_index(["source", "target"])
    edge = edges.loc[about["Source"], about["Target"]]
    curve = special.expit(edge["b0"] + edge["b1"] * points["u"])
    assert curve.var() / points["v"].var() == pytest.approx(edges["weight"].max(), rel=1e-5)


def test_the_box_plots_hold_each_subjects_value_in_their_own_cell(out):
    values = read(out, "*unadjusted_values.tsv").query("measure == 'weight'")
    first = values[values["participant_id"] == "sub-03"].iloc[0]
    assert ({first["source"], first["target"]}, first["term"]) == ({"D", "E"}, "group")
    assert (first["first"], first["second"]) == ("a", 10)
    edges = read(out, "sub-03*cdd_edges.tsv").set_index(["source", "target"])
    assert first["value"] == pytest.approx(edges.loc[(first["source"], first["target"]), "weight"])


def test_the_reports_show_the_figures_and_flag_the_presets_faults(out):
    from bidsconn.workflow.pages import write_group_report, write_subject_report

    page = write_group_report(out).read_text()
    for words in ("Subjects by group and sex", "Effects before correction", "WRS2"):
        assert words in page
    assert "--covariates has no effect" in page
    page = write_subject_report(out, "01").read_text()
    assert "Shapiro-Wilk" in page
    assert "pure noise" in page
