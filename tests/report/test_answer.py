import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.image import imread

from bidsconn import report
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import read_cohorts
from bidsconn.methods.registry import NAMES
from bidsconn.report.blocks import Chart, Mark, Panel
from bidsconn.report.doubts import ranked, recorded_doubts, split_remedy
from bidsconn.report.figures.brain import brain_figure
from bidsconn.report.figures.layout import Regions
from bidsconn.report.figures.style import styled
from bidsconn.report.figures.verdict import verdict_figure
from bidsconn.report.group import read_answer, write_figures
from bidsconn.report.render import Scene
from bidsconn.workflow.group.agreement import agreement
from bidsconn.workflow.pages import write_group_report
from tests.report.pages import change_table, section

LINKS = [(0, 1, "supported"), (3, 2, "doubtful"), (1, 4, "undirected")]


def links(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "grade"]).assign(weight=0.3)


def heads(axes):
    """The tip and the fill of every arrowhead."""
    return [
        (complex(*path.vertices[0]), tuple(shapes.get_facecolor()[0, :3]))
        for shapes in axes.collections
        if isinstance(shapes, PolyCollection)
        for path in shapes.get_paths()
    ]


def doubts_of(study, base=(), **methods):
    cohort = read_cohorts(study)[0]

    def saying(output, warnings):
        return replace(output, record={**output.record, "Warnings": warnings})

    steps = {name: saying(cohort.methods["granger"], own) for name, own in methods.items()}
    return ranked(recorded_doubts(replace(cohort, base=saying(cohort.base, base), methods=steps)))


def test_first_screen_gives_verdict_then_effects_then_doubts(judged):
    page = judged(LINKS, Verdict=["One <arrow> is supported."])
    summary = section(page, "Summary")
    expected = [
        "supported (1) doubtful (1) undirected (1)",
        "One <arrow> is supported. Supported: <script> → </script> Group effects",
        "correlation weight is higher",
        "What to doubt",
    ]
    places = [summary.index(words) for words in expected]
    assert places == sorted(places)
    assert 'a&b "c" =1+1 doubtful 0.3 <i>why' in section(page, "Links")
    compared = section(page, "Methods compared")
    assert "<script> </script> → supported" in compared
    assert not re.search(r"\bagree\b", summary + compared)


def test_folder_without_a_verdict_says_that_its_arrows_are_unchecked(judged):
    page = judged(None)
    assert "No arrow has been checked" in section(page, "Summary")
    assert section(page, "Links") is None
    assert "not supported" not in page.read_text()


def test_verdict_that_could_not_be_reached_draws_no_empty_network_and_supports_nothing(judged):
    page = judged([], Verdict=["Too few subjects."])
    assert "Verdict Too few subjects. Group effects" in section(page, "Summary")
    assert "undirected (0)" not in section(page, "Summary")
    assert "no direct link" not in section(page, "Methods compared")
    assert "direction not supported" in section(page, "Networks")


def test_report_names_no_method():
    package = Path(report.__file__).parent
    named = re.compile(rf"\b({'|'.join(set(NAMES) - {'correlation'})})\b", re.IGNORECASE)
    files = [path for kind in ("py", "html", "js", "css") for path in package.rglob(f"*.{kind}")]
    shared = [path for path in files if path.parent.name != "methods"]
    assert [path.name for path in shared if named.search(path.read_text())] == []


def test_true_network_is_drawn_and_scored(judged):
    found = [*((a, b, "supported") for a, b in [(0, 1), (2, 1), (0, 4)]), (2, 3, "doubtful")]
    summary = section(judged(found, truth=[(0, 1), (1, 2), (2, 3), (3, 4)]), "Summary")
    assert "True network" in summary
    assert "1 true, 1 reversed, 1 between unconnected regions" in summary
    assert "3 of the 4 true ones, and 1 false" in summary


@pytest.mark.parametrize(
    ("link", "marked"),
    [((0, 1, "supported"), False), ((1, 0, "supported"), True), ((0, 1, "doubtful"), True)],
)
def test_methods_figures_mark_the_arrows_without_support(judged, link, marked):
    page = judged([link])
    for title in ("Networks", "Granger causality"):
        arrow = re.search(
            r"<script> → </script>: \S+, in \S+ of subjects(;?)", section(page, title)
        )
        assert bool(arrow[1]) == marked


def test_charts_mark_arrows_between_regions_only():
    scene = Scene(Regions(("A", "B")), supported=frozenset({("A", "B")}))
    labels = ["A → B", "B → A", "go → A", "A → A", "B — A"]
    (panel,) = scene.flagged(Chart([Panel([Mark("bars", labels)], "B → A, lag 1\np")])).panels
    assert panel.marks[0].x == ["A → B", "B → A (?)", *labels[2:]]
    assert panel.title == "B → A, lag 1 (?)\np"


@pytest.mark.parametrize("count", [5, 100, 400])
def test_heads_touch_their_targets_and_differ_without_colour(count):
    regions = Regions(tuple(f"r{i}" for i in range(count)))
    verdict = links(("r0", "r3", "supported"), ("r2", "r1", "doubtful"), ("r0", "r4", "undirected"))
    with styled(12):
        (axes,) = verdict_figure(verdict, None, regions, 12, 1000).axes
    nodes = axes.lines[0].get_xydata() @ [1, 1j]
    drawn = {int(abs(nodes - tip).argmin()): fill for tip, fill in heads(axes)[:2]}
    assert drawn == {3: (0, 0, 0), 1: (1, 1, 1)}
    assert "r0" in [text.get_text() for text in axes.texts]


def test_key_says_when_links_are_left_out():
    regions = Regions(tuple(f"r{i}" for i in range(40)))
    pairs = [(f"r{i}", f"r{j}", "undirected") for i in range(40) for j in range(i)]
    with styled(12):
        (axes,) = verdict_figure(links(*pairs), None, regions, 12, 1000).axes
    assert axes.texts[-1].get_text() == "undirected (600 strongest of 780)"


def test_glass_brain_puts_arrows_at_their_coordinates():
    regions = Regions(("A", "B", "C"), ((-40, 30, 0), (40, 30, 0), (-20, -70, 40)))
    with styled(7):
        figure = brain_figure(
            links(("A", "B", "supported"), ("A", "C", "doubtful")), regions, 7, 510
        )
    left, top, right = ([tip for tip, _ in heads(axes)] for axes in figure.axes[-4:-1])
    np.testing.assert_allclose(left, [-70 + 40j], atol=6)
    np.testing.assert_allclose(top, [40 + 30j, -20 - 70j], atol=6)
    assert right == []


@pytest.mark.parametrize(
    ("by", "p", "words"),
    [
        ("delay", 0.001, "The regions' delay changes with <b>arm too."),
        (None, 0.6, "Their delay and noise show no such change."),
        (None, np.nan, "Delay and noise were not checked."),
    ],
)
def test_each_named_effect_has_its_check_of_delay_and_noise(study_copy, by, p, words):
    base = read_cohorts(study_copy)[0].base
    change_table(base, names.FINDINGS, lambda r: r.assign(confounded_by=by, delay_p=p, noise_p=p))
    answer = read_answer(read_cohorts(study_copy)[0])
    assert words in answer.effects[0].details[0].words
    assert ("could explain the effect" in answer.doubts[0].what) == bool(by)


@pytest.mark.parametrize(
    ("warning", "remedy"),
    [
        ("It is short. Use more. Or less.", "Use more. Or less."),
        ("No SNR is stated; set design.snr.", "Set design.snr."),
        ("It drifts, by 0.5. If so, remove that.", "If so, remove that."),
        ("It is odd. Run 2 is short. Users differ.", ""),
    ],
)
def test_remedy_starts_at_the_first_order(warning, remedy):
    assert split_remedy(warning)[1] == remedy


def test_warnings_with_one_cause_are_one_doubt(report_study):
    (doubt,), lesser = doubts_of(
        report_study,
        a=["20 of 24 subjects: Not white, so p is low. Raise x.", "1 of 24 subjects: Rare."],
        b=["9 of 22 subjects: Not white, so biased. Set y.", "8 of 22 subjects: Not white."],
    )
    assert str(doubt) == (
        "a (20 of 24 subjects), b (at least 9 of 22 subjects): Not white. "
        "For a: Raise x. For b: Set y."
    )
    assert [own.what for own in lesser] == ["Rare."]


def test_five_doubts_lead_by_stake_and_reach_each_with_a_remedy(report_study):
    leading, lesser = doubts_of(
        report_study,
        base=["Design.", "3 rarer warnings are in the subjects' reports."],
        a=["A1. Set x.", "A2. Set x.", "A3. Set x."],
        b=["18 of 24 subjects: B. Set x."],
        c=["Shared. Set x."],
        d=["Shared. Set x."],
    )
    assert [doubt.what for doubt in leading] == ["Shared.", "Design.", "A1.", "B.", "A2."]
    assert all(doubt.remedy for doubt in leading)
    assert len(lesser) == 2


def test_terminal_ends_with_the_first_screen_without_a_report(regroup, study_copy, capsys):
    regroup("--factors", "<b>arm", "--no-report")
    answer, said = read_answer(read_cohorts(study_copy)[0]), capsys.readouterr().err
    assert said.endswith("\n".join(answer.lines()) + "\n")
    assert "correlation weight is higher in =2+2" in said
    assert all(said.count(doubt.what) == 1 for doubt in (*answer.doubts, *answer.lesser_doubts))


def test_figures_for_a_paper_are_repeatable_and_never_outlive_their_tables(judged, study_copy):
    judged(LINKS)
    (study_copy / ".bidsignore").write_text("mine")
    write_figures(study_copy)
    saved = {path.name: path.read_bytes() for path in names.figures(study_copy)}
    assert {name.partition("desc-")[2] for name in saved} == {
        f"{what}_figure.{kind}" for what in ("verdict", "effects") for kind in ("pdf", "png")
    }
    picture = imread(study_copy / "figures" / "task-rest_desc-verdict_figure.png")
    assert picture.shape[1] > 1000 and picture[..., :3].min() == 0
    assert all(
        name in section(write_group_report(study_copy), "Figures for a paper") for name in saved
    )
    write_figures(study_copy)
    assert saved == {path.name: path.read_bytes() for path in names.figures(study_copy)}
    assert (study_copy / ".bidsignore").read_text() == "mine\nfigures\n"

    (study_copy / "figures" / "mine.pdf").touch()
    judged([])
    assert [path.name for path in (study_copy / "figures").iterdir()] == ["mine.pdf"]


@pytest.mark.parametrize(("tied", "call"), [(0, "forward"), (1, "linked")])
def test_path_that_fits_as_well_turned_round_gives_no_direction(study_copy, tied, call):
    cohort = read_cohorts(study_copy)[0]
    change_table(cohort.methods["granger"], names.EDGES, lambda rows: rows.assign(tied=tied))
    pairs = agreement(cohort.methods, cohort.base.record["Regions"]).rows
    assert pairs.set_index(["first", "second"])["granger"]["<script>", "</script>"] == call
