import base64
import io
import itertools
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

from bidsconn.methods.base import pair_table
from bidsconn.report.blocks import Chart, Grid, Mark, Panel
from bidsconn.report.figures import glass, svg
from bidsconn.report.figures.chart import chart_figure, draw_chart
from bidsconn.report.figures.edges import MOST_EDGES
from bidsconn.report.figures.layout import Regions, lay_out
from bidsconn.report.figures.matrix import draw_matrix
from bidsconn.report.figures.network import draw_network
from bidsconn.report.figures.series import draw_series
from bidsconn.report.markup import number
from bidsconn.report.render import render
from bidsconn.report.table import MOST_ROWS

PLACED = Regions(("A", "B", "C"), ((-40, 30, 0), (40, 30, 0), (0, -70, 10)))


def parse(figure):
    assert not re.search(r'"[^"<>]*\b(nan|inf)\b[^"<>]*"', figure)
    return ElementTree.fromstring(re.sub(' xmlns="[^"]*"', "", figure))


def numbers(path):
    return np.array(re.findall(r"-?[\d.]+", path), float)


def edge_table(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "lag", "weight", "selected", "level"])


def drawn_edges(table, regions=PLACED, **options):
    root = parse(draw_network(table, regions, **options).figure)
    groups = (g for g in root.iter("g") if "edge" in g.get("class", ""))
    return {g.findtext("title").partition(":")[0]: g.findall("path") for g in groups}


def pixels(figure):
    from matplotlib.image import imread

    png = base64.b64decode(parse(figure).find(".//image").get("href").partition(",")[2])
    return (imread(io.BytesIO(png))[..., :3] * 255).round()


def test_networks_follow_the_papers_notation():
    edges = drawn_edges(
        edge_table(
            ("A", "B", 0, 0.2, 1, "group"),
            ("A", "B", 1, -0.9, 1, "individual"),
            ("B", "C", 2, 0.3, 1, "individual"),
            ("C", "C", 1, 0.5, 1, "ar"),
            ("C", "A", 0, 0.5, 0, "individual"),
        )
    )
    assert set(edges) == {"A → B", "A → B, lag 1", "B → C, lag 2", "C → C, lag 1"}
    solid, dashed, dotted = (edges[k][0] for k in ("A → B", "A → B, lag 1", "B → C, lag 2"))
    assert solid.get("stroke-dasharray") is None
    assert numbers(dashed.get("stroke-dasharray"))[0] > 4
    assert numbers(dotted.get("stroke-dasharray"))[0] < 1
    assert float(solid.get("stroke-width")) > 2 * float(dashed.get("stroke-width"))
    assert (solid.get("stroke"), dashed.get("stroke")) == (svg.RED, svg.BLUE)
    assert solid.get("d") != dashed.get("d")


@pytest.mark.parametrize(("source", "target"), list(itertools.product("ABC", repeat=2)))
def test_arrowhead_touches_the_target_in_every_panel(source, target):
    ((_, head),) = drawn_edges(edge_table((source, target, 1, 0.5, 1, "ar"))).values()
    views = lay_out(PLACED, (), loops=source == target).views
    for view, path in zip(views, head.get("d").split("z")[:-1], strict=True):
        assert abs(complex(*numbers(path)[:2]) - view.places[target]) < view.radius + 2


@pytest.mark.parametrize("regions", [PLACED, Regions()])
def test_task_inputs_are_squares_and_modulate_edges(regions):
    table = edge_table(("go", "A", 0, 0.3, 1, "group"), ("go: A", "B", 1, 0.2, 1, "group"))
    assert set(drawn_edges(table, regions)) == {"go → A", "A → B, modulated by go, lag 1"}
    root = parse(draw_network(table, regions).figure)
    assert {path.findtext("title") for path in root.iter("path")} == {None, "go"}


def test_links_without_a_direction_have_no_head():
    table = pair_table(PLACED.names, lag=0, weight=np.ones((3, 3)), selected=np.ones((3, 3)))
    assert [len(paths) for paths in drawn_edges(table, directed=False).values()] == [1, 1, 1]
    table = table.assign(selected=[1, 0, 0, 0, 0, 0], adjacent=[1, 0, 1, 1, 0, 1])
    assert {name: len(paths) for name, paths in drawn_edges(table).items()} == {
        "A → B": 2,
        "B — C": 1,
    }


def test_left_is_on_the_left_and_nodes_never_overlap():
    for view in lay_out(PLACED, (), loops=False).views:
        a, b, c = (view.places[name] for name in "ABC")
        assert a.real < b.real
        assert a.imag < c.imag
    stacked = Regions(tuple("ABCD"), tuple((0, 50, z) for z in (-10, 5, 20, 35)))
    places = lay_out(stacked, (), loops=False).views[0].places.values()
    assert min(abs(a - b) for a, b in itertools.combinations(places, 2)) > 25


@pytest.mark.parametrize("x", [np.nan, 300])
def test_regions_without_a_place_in_the_brain_stand_on_a_circle(x):
    regions = Regions.of(pd.DataFrame({"name": ["A", "B"], "x": [0, x], "y": 0, "z": 0}))
    assert len(lay_out(regions, (), loops=False).views) == 1


@pytest.mark.parametrize(("view", "axes"), [("top", [0, 1]), ("side", [1, 2])])
def test_outline_has_the_extent_of_the_mni_brain(view, axes):
    brain = np.array([[-72, -107, -72], [72, 73, 82]])[:, axes]
    points, pen = [], np.zeros(2)
    for step in re.findall(
        r"[Mlqc][^Mlqc]+", "".join(p.get("d") for p in parse(glass.outline(view, 1)))
    ):
        pen = numbers(step)[-2:] + pen * (step[0] != "M")
        points.append(pen / 5)
    np.testing.assert_allclose(np.min(points, axis=0), brain.min(axis=0), atol=6)
    np.testing.assert_allclose(np.max(points, axis=0), brain.max(axis=0), atol=6)


def test_400_regions_keep_the_strongest_edges_and_stay_small():
    rng = np.random.default_rng(0)
    names = tuple(f"region {i}" for i in range(400))
    regions = Regions(names, tuple(map(tuple, rng.uniform(-50, 50, (400, 3)))))
    table = pair_table(names, lag=0, weight=rng.normal(size=(400, 400))).assign(selected=1)
    drawing = draw_network(table, regions)
    assert (drawing.held, drawing.total) == (MOST_EDGES, 400 * 399)
    least = min(map(float, re.findall('data-weight="([^"]*)"', drawing.figure)))
    assert least == pytest.approx(table["weight"].abs().nlargest(MOST_EDGES).min(), rel=1e-3)
    assert len(drawing.figure) < 250_000


def test_matrix_has_sources_in_rows():
    values = np.zeros((50, 50))
    values[1, 2], values[2, 0] = 1, np.nan
    names = [str(i) for i in range(50)]
    small = parse(draw_matrix(values[:3, :3], names[:3], "w", directed=True, among=values))
    cells = {path.get("fill"): path.get("d") for path in small.find("g/g")}
    assert cells[svg.SEQUENTIAL[-1]] == "M2 1h1v1h-1z"
    assert cells[svg.ABSENT] == "M0 2h1v1h-1z"
    picture = pixels(draw_matrix(values, names, "w", directed=True, among=values))
    assert np.argwhere(picture.sum(axis=2) < 300).tolist() == [[1, 2]]


@pytest.mark.parametrize("regions", [3, 60])
def test_series_survive_missing_and_constant_regions(regions):
    values = np.random.default_rng(0).normal(size=(40, regions))
    values[:, 0], values[:, 1], values[10:14] = np.nan, 2, np.nan
    censored = np.isnan(values).all(axis=1)
    names = [str(i) for i in range(regions)]
    figure = draw_series(values, names, censored=censored, motion=values[:, 2] ** 2, threshold=0.5)
    left, _, width, *_ = numbers(parse(figure).find("g/path").get("d"))
    assert left / width == pytest.approx(10 / 4, rel=0.01)


def test_box_stands_at_the_quartiles():
    values = [*range(10, 91, 10), np.nan]
    (axes,) = chart_figure(Chart([Panel([Mark("box", ["a"] * 10, values)])]), 12, 500).axes
    assert set(axes.patches[0].get_path().vertices[:4, 1]) == {30, 70}
    *_, median, dots = axes.lines
    assert (set(median.get_ydata()), list(dots.get_ydata())) == ({50}, values[:-1])


def test_chart_keeps_names_as_text_whatever_the_users_style():
    names = ["$x^2$", r"$\nosuch{$", "_first", "</text><b>", "脳"]
    marks = [Mark("bars", [name], [i + 1], label=name) for i, name in enumerate(names)]
    chart = Chart([Panel(marks, names[0], names[1], names[3])])
    drawn = draw_chart(chart)
    texts = [text.text for text in parse(drawn).iter("text")]
    assert [texts.count(name) for name in names] == [3, 3, 2, 3, 2]
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red", "font.size": 30}):
        assert draw_chart(chart) == drawn


def test_charts_of_one_page_share_no_id_and_no_style_sheet():
    charts = [draw_chart(Chart([Panel([Mark("points", [0, 1], [0, y])])])) for y in (1, 2)]
    first, second = (set(re.findall(' id="([^"]*)"', chart)) for chart in charts)
    assert first == set(re.findall(r'(?:href="|url\()#(\w+)', charts[0]))
    assert first and not first & second
    assert "<style" not in charts[0]


def test_ticks_of_tiny_values_carry_their_own_power_of_ten():
    drawn = draw_chart(Chart([Panel([Mark("points", [0, 1], [0, 4e-6])])]))
    assert "4e\u221206" in [text.text for text in parse(drawn).iter("text")]


def test_chart_of_many_points_stays_small():
    x, y = np.random.default_rng(0).normal(size=(2, 20_000))
    assert len(draw_chart(Chart([Panel([Mark("points", x, y)])]))) < 150_000


@pytest.mark.parametrize(
    "values", [[], [np.nan] * 2, [3, 3], [0, 0], [-np.inf, 1e-300], [None, 1e12]]
)
@pytest.mark.parametrize("named", [False, True])
def test_every_mark_survives_degenerate_values(values, named):
    x = ["<a>", "b\x00"][: len(values)] if named else values
    kinds = ["line", "points", "bars", "histogram", "box", "band", "interval", "hline", "vline"]
    marks = [Mark(kind, x, values, values, label=kind) for kind in kinds]
    texts = [text.text for text in parse(draw_chart(Chart([Panel(marks)]))).iter("text")]
    assert all(texts.count(kind) == 1 for kind in kinds)


def test_long_table_says_what_it_leaves_out():
    markup = render([Grid(pd.DataFrame({"a": pd.array([None, *range(1999)], "Int64")}))])
    assert markup.count("<td>") == MOST_ROWS
    assert f"first {MOST_ROWS} of 2,000 rows" in markup
    assert "<td>n/a" in markup


def test_numbers_keep_their_size():
    values = [0.012345, -0.0, 2e-5, 99.99, 12345.67, np.nan, -np.inf]
    assert list(map(number, values)) == ["0.0123", "0", "2e-05", "100", "12345.7", "n/a", "-inf"]


def test_long_names_keep_what_tells_them_apart():
    names = [f"7Networks_{side}_Default_pCunPCC_1" for side in ("LH", "RH")]
    assert [label[:2] for label in svg.short_names(names).values()] == ["LH", "RH"]
