import base64
import html
import json
import logging
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bidsconn.cli.app import main
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import read_cohorts, read_units
from bidsconn.derivatives.writer import write_failure, write_record
from bidsconn.methods.granger import page as granger
from bidsconn.report import steps, subject
from bidsconn.report.group import read_answer
from bidsconn.report.group.cohort import Cohort
from bidsconn.workflow.pages import write_group_report, write_subject_report
from tests.report.pages import change_table, section
from tests.studies import run, write_run, write_series


def test_first_screen_names_the_planted_effect_and_its_direction(report_study):
    summary = section(report_study / "group.html", "Summary")
    assert '=1+1 — a&b "c": correlation weight is higher in =2+2 than in </select>' in summary
    assert "age: no effect passes" in summary
    assert "1 of 25 subjects are left out (1 excluded)" in summary
    assert "does not record head motion" in summary


def test_exclusion_is_on_both_pages_with_its_reason(report_study):
    reason = "Only 7 of 8 volumes are usable"
    assert reason in section(report_study / "group.html", "Exclusions")
    assert f"Excluded: {reason}" in section(report_study / "sub-25.html", "Summary")


def test_subject_page_has_every_part(report_study):
    page = report_study / "sub-01.html"
    assert "Regions with data 4 of 5 Usable volumes 149 of 150" in section(page, "Summary")
    assert "censored" in section(page, "Data")
    assert re.search(r"<script> → </script>: 0\.\d+", section(page, "Granger causality"))
    assert "Bartlett, M. S. (1935)" in section(page, "Methods")


def test_methods_are_compared_pair_by_pair_with_what_their_arrows_mean(report_study):
    shown = section(report_study / "group.html", "Methods compared")
    assert re.search(r"<script> </script> [^·]*· →", shown)
    for name, output in read_cohorts(report_study)[0].methods.items():
        assert f"{name} · {output.record['Arrows']}" in shown


@pytest.mark.parametrize("page", ["group.html", "sub-02.html"])
def test_names_stay_text(report_study, page):
    markup = (report_study / page).read_text()
    assert markup.count("<script") == markup.count("</script") == 1
    assert "<img src=x" not in markup
    assert "<b>arm" not in markup
    assert "'=1+1" not in html.unescape(markup)


def test_same_derivatives_give_the_same_bytes_without_nilearn(report_study, study_copy):
    code = (
        "import sys, pathlib; from bidsconn.workflow import pages;"
        "root = pathlib.Path(sys.argv[1]);"
        "pages.write_subject_report(root, '02'); pages.write_group_report(root);"
        "assert 'nilearn' not in sys.modules"
    )
    pages = ("sub-02.html", "group.html")
    for page in pages:
        (study_copy / page).unlink()
    subprocess.run([sys.executable, "-c", code, study_copy], check=True)
    for page in pages:
        assert (study_copy / page).read_bytes() == (report_study / page).read_bytes()


def test_effect_that_fails_the_correction_over_the_study_does_not_lead(study_copy):
    def weaken(rows):
        return rows.assign(p_study=np.where(rows["test"] == "glm", 0.2, 0.001))

    base = read_cohorts(study_copy)[0].base
    change_table(base, names.FINDINGS, weaken)
    change_table(base, names.NETWORK_FINDINGS, lambda rows: rows.assign(p_study=0.2))
    page = write_group_report(study_copy)
    assert "<b>arm, age: no effect passes" in section(page, "Summary")
    assert "Passing only within their own family" in section(page, "Effects")


def test_other_tests_lead_only_when_no_glm_ran(regroup):
    page = regroup("--factors", "<b>arm", "--set", 'group.tests=["kruskal"]')
    words = r"differs between groups \(d = [^)]*; kruskal, corrected p"
    assert re.search(words, section(page, "Summary"))


def test_term_whose_glm_is_undefined_is_not_called_null(study_copy):
    cohort = read_cohorts(study_copy)[0]
    for output in cohort.methods.values():
        for tail in (names.EDGE_STATS, names.NODE_STATS):
            change_table(
                output, tail, lambda rows: rows.assign(p=rows["p"].where(rows["test"] != "glm"))
            )
    change_table(cohort.base, names.FINDINGS, lambda rows: rows[rows["test"] != "glm"])
    summary = section(write_group_report(study_copy), "Summary")
    assert "<b>arm, age could not be tested" in summary
    assert "no effect" not in summary


def test_effect_on_an_edge_that_follows_motion_is_doubted(study_copy):
    cohort = read_cohorts(study_copy)[0]
    edge = cohort.base.table(names.FINDINGS).query("measure == 'weight' and test == 'glm'").head(1)
    motion = edge[["source", "target", "lag", "measure"]].assign(rho=0.7, p=1e-4, p_fdr=1e-3, n=24)
    change_table(cohort.methods["correlation"], names.MOTION_STATS, lambda _: motion)
    change_table(cohort.base, names.SUBJECTS, lambda rows: rows.assign(mean_fd=rows["age"] / 100))
    page = write_group_report(study_copy)
    assert re.search(
        r"related to head motion: =1\+1 — .* Add --covariates mean_fd", section(page, "Summary")
    )
    assert "1 of 1 pass FDR 0.05" in section(page, "Motion")


@pytest.mark.parametrize("note", ["", "A small group is skewed"])
def test_note_on_a_whole_network_finding_is_among_the_doubts(study_copy, note):
    base = read_cohorts(study_copy)[0].base
    change_table(base, names.NETWORK_FINDINGS, lambda rows: rows.assign(p_study=0.01, note=note))
    summary = section(write_group_report(study_copy), "Summary")
    assert ("A whole-network test of" in summary) == bool(note)
    assert note in summary


def test_interaction_and_covariate_are_plotted(study_copy, regroup):
    regroup("--factors", "<b>arm", "site", "--covariates", "age", "--set", 'group.tests=["glm"]')

    def retold(rows):
        row = rows[(rows["test"] == "glm") & (rows["measure"] == "weight")].head(1)
        return pd.concat([row.assign(term="age", effect=-1.0), row.assign(term="<b>arm:site")])

    change_table(read_cohorts(study_copy)[0].base, names.FINDINGS, retold)
    page = write_group_report(study_copy)
    assert "falls with age" in section(page, "Summary")
    assert "site x site y" in section(page, "Effects")


def test_group_without_factors_says_how_to_compare(regroup):
    page = regroup()
    assert "No groups were compared" in section(page, "Summary")
    assert section(page, "Effects") is None


@pytest.mark.parametrize("emptied", [True, False])
def test_tables_that_are_empty_or_all_missing(study_copy, emptied):
    def blank(rows):
        numeric = rows.select_dtypes("number").columns.difference(["n"])
        return rows.head(0) if emptied else rows.assign(**dict.fromkeys(numeric, np.nan))

    cohort, unit = read_cohorts(study_copy)[0], read_units(study_copy, "02")[0]
    change_table(unit.methods["correlation"], names.EDGES, blank)
    for tail in (names.EDGES, names.LEVELS, names.EDGE_STATS, names.EFFECTS):
        change_table(cohort.methods["correlation"], tail, blank)
    assert "No edge is selected" in section(write_subject_report(study_copy, "02"), "Correlation")
    assert "No edge is selected" in section(write_group_report(study_copy), "Correlation")


def test_failed_methods_and_refused_inputs_give_their_reasons(study_copy):
    for entities in (read_units(study_copy, "02")[0].base.entities, {"task": "rest"}):
        write_failure(study_copy, {**entities, "model": "granger"}, "Out of memory.")
    write_record(study_copy, {"sub": "99"}, {"Status": "failed", "Reason": "The image is empty."})
    for page in (write_subject_report(study_copy, "02"), write_group_report(study_copy)):
        assert "granger: Failed: Out of memory." in section(page, "Summary")
    assert "Failed: The image is empty." in section(
        write_subject_report(study_copy, "99"), "Summary"
    )


def test_fault_in_a_methods_own_blocks_is_shown_and_logged(study_copy, monkeypatch, caplog):
    monkeypatch.setattr(granger, "subject_blocks", lambda output: [output.results["<no>"]])
    monkeypatch.setattr(steps.logger, "handlers", [caplog.handler])
    with caplog.at_level(logging.ERROR):
        shown = section(write_subject_report(study_copy, "02"), "Granger causality")
    assert "could not be drawn (KeyError: '<no>')" in shown
    assert "Edge table" in shown
    assert "sub-02" in caplog.text


def test_the_threshold_that_scrubbing_implies_is_drawn(study_copy):
    unit = read_units(study_copy, "02")[0]
    change_table(unit.runs[0], names.VOLUMES, lambda rows: rows.assign(framewise_displacement=0.1))
    made_with = unit.base.record["Settings"] | {"denoise": "scrubbing"}
    write_record(study_copy, unit.base.entities, unit.base.record | {"Settings": made_with})
    assert "censoring threshold, 0.5 mm" in section(write_subject_report(study_copy, "02"), "Data")


def test_registration_is_shown_with_its_number_and_coverage(study_copy):
    unit = read_units(study_copy, "02")[0]
    run, record = unit.runs[0], unit.base.record
    picture = names.path(study_copy, run.entities, "desc-registration_figure", ".png")
    picture.write_bytes(b"a picture")
    sidecar = names.path(study_copy, run.entities, names.SERIES, ".json")
    sidecar.write_text(json.dumps(run.sidecar(names.SERIES) | {"RegistrationQuality": 0.31}))
    change_table(run, names.REGIONS, lambda rows: rows.assign(coverage=[1, 1, 0.7, 1, 0.9]))
    changed = {"Files": [*record["Files"], picture.name]}
    changed["Settings"] = record["Settings"] | {"raw.min_quality": 0.6}
    write_record(study_copy, unit.base.entities, record | changed)
    page = write_subject_report(study_copy, "02")
    assert "Registration quality is 0.31: poor, under the limit of 0.6" in section(page, "Data")
    assert "Share of each region with usable data" in section(page, "Data")
    assert base64.b64encode(b"a picture").decode() in page.read_text()


def test_a_group_fit_adds_its_section_and_draws_no_other_again(tmp_path, monkeypatch):
    study, out = write_series(tmp_path / "study", subjects=2), tmp_path / "out"
    words = [str(study), str(out), "--nprocs", "1", "--methods"]
    assert main([*words[:2], "participant", *words[2:], "correlation"]) == 0
    drawn, draw = [], subject._method
    monkeypatch.setattr(subject, "_method", lambda o, *a: drawn.append(o.name) or draw(o, *a))
    for cutoff in (1, 0.5):  # the second fit replaces the section of the first
        drawn.clear()
        options = ["gimme", "--set", f"gimme.cutoff={cutoff}", "group.verdict=false"]
        assert main([*words[:2], "group", *words[2:], *options]) == 0
        assert [name.rpartition("-")[2] for name in drawn] == ["gimme"] * 2
        reused = (out / "sub-01.html").read_bytes()
        assert write_subject_report(out, "01").read_bytes() == reused
    assert not list(out.glob(".partial*"))


def test_a_region_that_nobody_has_is_named_and_not_drawn_as_unlinked(tmp_path):
    study, out = write_series(tmp_path / "study", subjects=0), tmp_path / "out"
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=[*"ABC", "Gone"])
    write_run(study, "sub-01_task-rest", values.assign(B=values["A"] + values["B"], Gone=np.nan))
    assert run(study, out, "participant") == 0
    assert run(study, out, "group", methods=["correlation", "gimme"]) == 0
    cohort = read_cohorts(out)[0]
    assert Cohort(cohort).measured.names == tuple("ABC")
    assert Cohort(cohort).scene.missing == ("Gone",)
    doubts = [str(doubt) for doubt in read_answer(cohort).doubts]
    assert doubts[0].startswith("No subject has data for Gone")
    assert not any("gimme" in doubt or "complete_only" in doubt for doubt in doubts)
