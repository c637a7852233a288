import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import read_cohorts
from bidsconn.report.blocks import Grid
from bidsconn.report.page import write_page

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    chromium = next(filter(None, map(shutil.which, BROWSERS)), None)
    if chromium is None:
        stop = pytest.fail if os.environ.get("BIDSCONN_REQUIRE_BROWSER") else pytest.skip
        stop("needs Chromium or Chrome on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET.split())


@pytest.fixture
def page(browser):
    """A page that fails its test on any error, dialog, or request for more than a page."""
    context = browser.new_context(viewport={"width": 1300, "height": 800}, offline=True)
    page, faults = context.new_page(), []

    def requested(request):
        if not (request.is_navigation_request() and request.url.startswith("file:")):
            faults.append(request.url)

    page.on("request", requested)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield page
    context.close()
    assert faults == []


def section(page, title):
    return page.locator("section", has=page.locator(f"h2:text-is('{title}')"))


def control(view, label):
    return view.locator(f"[aria-label='{label}']:visible")


def shown(view):
    titles = view.locator("figure:visible .edge:not([display=none]) title").all_text_contents()
    assert view.locator(".count:visible").inner_text().split()[0] == str(len(titles))
    return {title.partition(":")[0] for title in titles}


def column(table, index):
    return table.locator(f"tbody td:nth-child({index})").all_text_contents()


def test_reader_switches_method_group_and_threshold(page, report_study):
    page.goto((report_study / "group.html").as_uri())
    doubts = page.get_by_text("What to doubt").bounding_box()
    assert page.get_by_text("Group effects").bounding_box()["y"] < doubts["y"] < 780
    view, planted = section(page, "Networks"), '=1+1 — a&b "c"'
    assert shown(view) == {"<script> → </script>"}

    control(view, "Group").select_option("<b>arm: =2+2")
    control(view, "Method").select_option("correlation")
    assert shown(view) == {planted}
    control(view, "Group").select_option("<b>arm: </select>")
    assert shown(view) == set()

    control(view, "Group").select_option("All subjects")
    control(view, "Edges").select_option("0")
    edges = read_cohorts(report_study)[0].methods["correlation"].table(names.EDGES)
    assert len(shown(view)) == (edges["share"] > 0).sum() / 2 > 1
    control(view, "Least weight").fill("30")
    assert shown(view) == {planted}

    with page.expect_download() as saving:
        view.locator("button:visible", has_text="Save SVG").click()
    saved = ElementTree.parse(saving.value.path()).getroot()
    assert saving.value.suggested_filename.endswith("correlation-all-subjects-network.svg")
    assert saved.tag == "{http://www.w3.org/2000/svg}svg"
    assert sum("edge" in element.get("class", "") for element in saved.iter()) == 1


def test_reader_sorts_subjects_and_reaches_one(page, report_study):
    page.goto((report_study / "group.html").as_uri())
    table = section(page, "Subjects").locator(".grid").first
    subjects = read_cohorts(report_study)[0].base.table(names.SUBJECTS)
    table.get_by_role("button", name="age").click()
    assert list(map(int, column(table, 7))) == sorted(subjects["age"])[:12]
    table.get_by_label("Filter rows").fill("sub-17")
    table.get_by_role("link", name="sub-17").click()
    page.wait_for_url("**/sub-17.html")
    assert page.locator("h1").inner_text() == "sub-17"

    page.get_by_role("link", name="Group report").click()
    page.wait_for_url("**/group.html")
    opened = []
    page.on("request", lambda request: opened.append(request.url))
    page.get_by_label("Go to a subject").fill("25")
    page.keyboard.press("Enter")
    page.wait_for_url("**/sub-25.html")
    assert "Excluded" in section(page, "Summary").inner_text()
    assert len(opened) == 1


def test_tables_sort_numbers_as_numbers_with_missing_last(page, tmp_path):
    rows = pd.DataFrame(
        {"p": [10, np.nan, 2e-9, -np.inf, 9], "name": ["r10", "r9", "=1+1", None, "r1"]}
    )
    write_page(tmp_path / "page.html", "</title><script>", {"</script>": [Grid(rows)]})
    page.goto((tmp_path / "page.html").as_uri())
    assert page.locator("h1").inner_text() == "</title><script>"
    for expected in (["-inf", "2e-09", "9", "10"], ["10", "9", "2e-09", "-inf"]):
        page.locator("th button").first.click()
        assert column(page, 1) == [*expected, "n/a"]
    page.locator("th button").last.click()
    assert column(page, 2) == ["=1+1", "r1", "r9", "r10", "n/a"]
