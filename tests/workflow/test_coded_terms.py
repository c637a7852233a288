"""Coded cells give the tests of the same table written plainly, and the outputs say how."""

import json
import logging

import pandas as pd
import pytest

from tests import studies

SCORES = [12, 15, 9, 20, 17, 11, 14, 19, 8, 16, 13, 18]
QUICK = ("--set", "group.tests=glm", "group.permutations=99")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("coded")
    studies.write_series(root / "ds", 12, regions="ABC", volumes=80)
    assert studies.run(root / "ds", root / "out", "participant") == 0
    return root


def analysed(study, said, *terms, report=False, **columns):
    people = pd.DataFrame({"participant_id": [float(i + 1) for i in range(12)], **columns})
    people.to_csv(study / "ds" / "participants.tsv", sep="\t", index=False)
    (study / "ds" / "participants.json").write_text(json.dumps(said))
    code = studies.run(study / "ds", study / "out", "group", *terms, *QUICK, report=report)
    return code or studies.read(study / "out", "*desc-edges_stats.tsv")[["term", "statistic", "n"]]


def test_codes_and_levels_equal_gaps_and_words(study, caplog):
    caplog.set_level(logging.INFO)
    terms, coded = ("--covariates", "score", "arm"), [-999, *SCORES[1:]]
    plain = analysed(study, {}, *terms, score=[None, *SCORES[1:]], arm=list("abc") * 4)
    assert analysed(study, {}, *terms, score=coded, arm=[1, 2, 3] * 4) == 65
    said = {"score": {"Levels": {"-999": "missing"}}}
    slope = analysed(study, said, *terms, score=coded, arm=[1, 2, 3] * 4)
    assert not slope.equals(plain) and "was used as a number: one slope" in caplog.text
    said["arm"] = {"Levels": {"1": "North", "2": "Lake", "3": "South"}}
    found = analysed(study, said, *terms, report=True, score=coded, arm=[1, 2, 3] * 4)
    pd.testing.assert_frame_equal(found, plain)
    assert "arm is used as a factor of 3 levels" in caplog.text
    records = [json.loads(path.read_text()) for path in (study / "out" / "group").glob("*.json")]
    used = {"score": "a number", "arm": "a factor of 3 levels (1, 2, 3)"}
    assert used in [record.get("UsedAs") for record in records]
    page = (study / "out" / "group.html").read_text()
    assert "score (a number)" in page and "arm (a factor)" in page


def test_a_scale_with_levels_can_still_be_a_slope(study):
    said, dose = {"dose": {"Levels": {"1": "low", "2": "middle", "3": "high"}}}, [1, 2, 3] * 4
    slope = analysed(study, {}, "--covariates", "dose", dose=dose)
    asked = analysed(study, said, "--formula", "I(dose)", dose=dose)
    assert asked["statistic"].tolist() == pytest.approx(slope["statistic"].tolist())
