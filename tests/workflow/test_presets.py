"""Every preset on real series, through both levels: its numbers, and the flaws that it names."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.api import VAR

from bidsconn.cli import tools
from tests.studies import read, run

pytestmark = pytest.mark.slow

#: The regions of AAL2 that lie nearest to those of each paper.
BELTZ = {"Cingulate_Post_L": "PCC", "Frontal_Sup_Medial_L": "MPFC"}
BELTZ |= {"Angular_R": "R_LP", "Angular_L": "L_LP"}
JAMES = {"Olfactory_R": "SCC25", "Cingulate_Mid_R": "MACC24", "Frontal_Mid_2_R": "DLPF9"}
JAMES |= {"Frontal_Sup_Medial_R": "MPF10", "Frontal_Med_Orb_R": "OFC11", "Hippocampus_R": "HPC"}
#: By preset, the settings that mend its source's flaws. The warning of each flaw names one.
REMEDIES = {
    "lee2019": ["cdd.interval", "cdd.transform", "cdd.shared_lfdr", "group.med2way"],
    "beltz2015": ["usem.correction", "usem.whiteness"],
    "rgimme": ["usem.stop", "usem.conventions"],
    "james2009": ["esem.effective_n", "esem.ranking", "esem.df"],
    "zhang2016": ["granger.order", "granger.conditional", "granger.count_confounds"],
    "arand2015": ["dcm.ar1"],
}


def imported(folder, tables, tr, *options):
    for label, table in tables.items():
        table.to_csv(folder / f"s{label}.tsv", sep="\t", index=False)
    words = ["import", folder / "s{subject}.tsv", folder / "in", "--tr", tr, *options]
    assert tools.main([str(word) for word in words]) == 0


def adults(shared, folder, regions, subjects, volumes=400):
    """Import the first volumes of HCP's resting runs, and return their tables."""
    data = np.load(shared / "data/hcp_aal2/series.npz")
    tables = {
        i: pd.DataFrame(own[:volumes].astype(float), columns=data["regions"])[list(regions)]
        for i, own in enumerate(data["ts"][:subjects])
    }
    tables = {i: table.rename(columns=regions) for i, table in tables.items()}
    imported(folder, tables, 0.72)
    return tables


def both_levels(folder, preset, *options, group=()):
    """Run a preset, check that its report names the flaws, and return the output folder."""
    out = folder / "out"
    for level, more in (("participant", ()), ("group", group)):
        words = ["--preset", preset, *options, *more]
        assert run(folder / "in", out, level, *words, methods=None, report=level == "group") == 0
    assert read(out, "exclusions.tsv").empty
    page = (out / "group.html").read_text()
    assert "could not be drawn" not in page
    said = re.findall(r"(?:[Ss]et|and) ([a-z]+\.\w+)", page)
    assert [setting for setting in REMEDIES[preset] if setting not in said] == []
    return out


def test_lee2019_finds_the_homologues_of_12_children(shared, tmp_path):
    cni = shared / "data/cni_adhd"
    people = pd.read_csv(cni / "SupportingInfo/phenotypic_training.csv")
    people = people.groupby(["DX", "Sex"]).head(3)
    people.to_csv(tmp_path / "people.csv", index=False)
    numbers = np.array([1, 2, 7, 8, 9, 10, 35, 36, 45, 46, 83, 84, 89, 90])  # left, then right
    tables = {}
    for label in people["Subj"]:
        rows = np.loadtxt(cni / "Training" / label / "timeseries_aal.csv", delimiter=",")
        tables[label[4:]] = pd.DataFrame(rows[numbers - 1].T, columns=numbers).add_prefix("R")
    imported(tmp_path, tables, 2.5, "--participants", tmp_path / "people.csv")
    few = ["--set", "cdd.replicates=10"]
    out = both_levels(tmp_path, "lee2019", *few, group=["--factors", "DX", "Sex"])

    network = read(out, "task-*_model-cdd_edges.tsv").set_index(["source", "target"])["weight"]
    assert network["R45"].idxmax() == "R46" and network["R35"].idxmax() == "R36"
    own = [read(out, f"{label}_*cdd_edges.tsv") for label in people["Subj"]]
    weights = pd.concat(own, ignore_index=True).query("source == 'R1' and target == 'R2'")["weight"]
    expected = stats.kruskal(*(part for _, part in weights.groupby(people["DX"].to_numpy())))
    tests = read(out, "*cdd_desc-edges_stats.tsv")
    assert set(tests["test"]) == {"kruskal", "qanova", "med2way"}
    row = tests.query(
        "source == 'R1' and target == 'R2' and measure == 'weight' and term == 'DX' "
        "and test == 'kruskal'"
    )
    assert row["statistic"].item() == pytest.approx(expected.statistic)


@pytest.mark.parametrize("preset", ["beltz2015", "rgimme"])
def test_beltz2015_and_rgimme_link_the_two_parietal_regions(shared, tmp_path, preset):
    adults(shared, tmp_path, BELTZ, 6)
    out = both_levels(tmp_path, preset)
    group = read(out, "task-*_model-gimme_edges.tsv").query("selected == 1")
    assert set(group.query("source == target and lag == 1")["source"]) == set(BELTZ.values())
    links = {frozenset(pair) for pair in group.query("lag == 0")[["source", "target"]].to_numpy()}
    assert {"L_LP", "R_LP"} in links


def test_james2009_gives_the_chi_square_of_its_winners_weights(shared, tmp_path):
    adults(shared, tmp_path, JAMES, 10, volumes=600)
    out = both_levels(tmp_path, "james2009", "--set", "esem.leave_out=1")
    winner, edges = read(out, "*desc-best_models.tsv").iloc[0], read(out, "task-*esem_edges.tsv")
    series = [read(out, f"sub-{i}_*_timeseries.tsv") for i in range(10)]
    names = sorted({*edges["source"], *edges["target"]})
    r = np.mean([own[names].corr() for own in series], axis=0)
    paths = edges.pivot(index="target", columns="source", values="estimate")
    m = np.eye(len(names)) - paths.reindex(index=names, columns=names).fillna(0).to_numpy()
    residuals = m @ r @ m.T
    misfit = np.log(np.diag(residuals)).sum() - np.linalg.slogdet(residuals)[1]
    assert winner["chisq"] == pytest.approx(5999 * misfit, abs=1e-6)  # N times 12 written digits
    assert winner["df"] == len(names) * (len(names) + 1) // 2 - len(edges)


def test_zhang2016_gives_the_coefficients_of_statsmodels(shared, tmp_path):
    tables = adults(shared, tmp_path, BELTZ, 5)
    out = both_levels(tmp_path, "zhang2016", "--set", "granger.permutations=99")
    for subject, table in tables.items():
        model = VAR(signal.detrend(table[["PCC", "L_LP"]][10:], axis=0))
        row = read(out, f"sub-{subject}_*granger_edges.tsv").set_index(["source", "target"])
        row = row.loc[("PCC", "L_LP")]
        assert row["path"] == pytest.approx(model.fit(1).coefs[0, 1, 0])
        test = model.fit(int(row["order"])).test_causality(1, 0)
        assert row["f"] == pytest.approx(test.test_statistic)
    assert len(read(out, "task-*_model-granger_edges.tsv")) == 12


def test_arand2015_explains_the_attention_series(shared, tmp_path):
    shutil.copy(shared / "data/spm_attention/DCM_bilinear/DCM_2.mat", tmp_path)
    words = ["import-spm", str(tmp_path / "DCM_{subject}.mat"), str(tmp_path / "in")]
    assert tools.main(words) == 0
    out = both_levels(tmp_path, "arand2015")
    assert read(out, "sub-2_*desc-fit_regions.tsv")["variance_explained"].min() > 0.45
    rows = read(out, "task-*dcm_parameters.tsv").set_index("parameter")
    assert rows.loc["V5 -> SPC", "mean"] > 0
    assert np.isnan(rows.loc["V1 -> V1", "mean"])  # it runs to infinity with the input's weight
