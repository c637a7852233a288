"""Many parcels are shown by network."""

import re

import numpy as np
import pandas as pd
import pytest

from bidsconn.models.communities import communities
from bidsconn.report.figures.networks import Networks
from bidsconn.report.figures.verdict import network_figure
from tests.studies import read, run, write_run

WORDS = ("Vis", "Cont", "Default", "Limbic", "SomMot", "DorsAttn")


def modular(seed, count=60, volumes=150):
    """Region i shares a signal with the others of network i % 6."""
    rng = np.random.default_rng(seed)
    return np.tile(rng.normal(size=(volumes, 6)), count // 6) + rng.normal(size=(volumes, count))


@pytest.mark.parametrize("seed", range(3))
def test_planted_networks_are_found_in_any_order_and_a_blank_region_joins_none(seed):
    order = np.random.default_rng(seed).permutation(60)
    similarity = np.pad(np.corrcoef(modular(seed)[:, order].T), (0, 1), constant_values=np.nan)
    found = communities(similarity)
    assert sorted(sorted(order[own]) for own in found) == [list(range(k, 60, 6)) for k in range(6)]
    assert communities(np.zeros((60, 60))) == []


def test_edges_are_counted_from_row_to_column_and_a_link_once():
    networks = Networks({"x": ["A", "C"], "y": ["B"]}, "")
    ends = [("A", "B"), ("A", "B"), ("C", "B"), ("A", "C"), ("C", "A"), ("B", "B"), ("go", "A")]
    flags = networks.flags(pd.DataFrame(ends, columns=["source", "target"]))
    assert networks.counts(flags, directed=True).tolist() == [[2, 2], [0, 0]]
    assert networks.counts(flags, directed=False).tolist() == [[1, 2], [2, 0]]


@pytest.mark.parametrize("named", [True, False])
def test_the_pages_count_by_network_and_say_which_methods_are_left_out(tmp_path, named):
    names = [f"LH_{WORDS[i % 6]}_{i}" if named else f"<{i}>" for i in range(60)]
    study, out = tmp_path / "study", tmp_path / "out"
    for seed in range(2):
        write_run(study, f"sub-{seed}_task-rest", pd.DataFrame(modular(seed), columns=names))
    options = ("--set", "group.verdict=false", "--outputs", "compact")
    assert run(study, out, "participant", *options, report=True) == 0
    assert run(study, out, "group", report=True) == 0
    for page in ("sub-0.html", "group.html"):
        text = (out / page).read_text()
        assert ("table or names" in text, "found from the data" in text) == (named, not named)
        assert 'class="edge"' not in text and "could not be drawn" not in text and "<0>" not in text
        assert re.search(r"usem</b> · It is not run by default: more than \d+ regions", text)
        assert ("gimme</b>" in text) == (page == "group.html")
    cells = re.findall(r" — [^<]*: ([\d,]+) edges?, ", text)
    assert cells.count("45") >= 6  # all pairs of a network's ten parcels
    assert sum(map(int, cells[:21])) == read(out, "*correlation_edges.tsv")["selected"].sum() / 2


@pytest.mark.parametrize(("grade", "numbers"), [("supported", 2), ("undirected", 1)])
def test_the_verdicts_picture_has_arrows_by_network_only_where_some_are_supported(grade, numbers):
    links = pd.DataFrame({"source": ["A", "C"], "target": "B", "grade": grade})
    figure = network_figure(links, Networks({"x": ["A", "C"], "y": ["B"]}, ""), 12, 1000)
    cells = [(t.get_text(), *map(int, t.get_position())) for a in figure.axes for t in a.texts]
    assert cells == [("2", 0, 1), ("2", 1, 0)][:numbers]  # as column, row
