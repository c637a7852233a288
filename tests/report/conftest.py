import shutil

import numpy as np
import pandas as pd
import pytest

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import read_cohorts
from bidsconn.derivatives.tables import Table, write_table
from bidsconn.derivatives.writer import write_record
from bidsconn.workflow.pages import write_group_report, write_subject_report
from tests.studies import run, write_run, write_series

REGIONS = ["<script>", "</script>", "=1+1", 'a&b "c"', "<img src=x onerror=alert(1)>"]
FACTOR, LEVELS = "<b>arm", ["</select>", "=2+2"]
SUBJECTS = 24
METHODS = ("correlation", "granger")


def write_dataset(folder):
    """Everyone has regions 0 -> 1 at lag 1; only the second level has 2 and 3 correlated.

    The last subject is too short, and the first lacks region 4.
    """
    rng = np.random.default_rng(0)
    write_series(folder, subjects=0)
    labels = [f"sub-{i + 1:02}" for i in range(SUBJECTS + 1)]
    for i, label in enumerate(labels):
        values = rng.normal(size=(150 if i < SUBJECTS else 8, len(REGIONS)))
        values[1:, 1] += 0.8 * values[:-1, 0]
        values[:, 3] += 0.9 * (i % 2) * values[:, 2]
        values[5] = np.nan
        values[:, 4] *= np.nan if i == 0 else 1
        write_run(folder, f"{label}_task-rest", pd.DataFrame(values, columns=REGIONS))
    people = {"participant_id": labels, FACTOR: np.resize(LEVELS, len(labels))}
    people |= {
        "age": rng.integers(20, 60, len(labels)),
        "site": rng.permutation(np.resize(["x", "y"], len(labels))),
    }
    pd.DataFrame(people).to_csv(folder / "participants.tsv", sep="\t", index=False)


def run_level(dataset, output, level, *flags):
    quick = ["--set", "group.permutations=999", "group.resamples=20"] * (level == "group")
    return run(dataset, output, level, *quick, *flags, methods=METHODS)


@pytest.fixture(scope="session")
def report_study(tmp_path_factory):
    """The output of both levels, on regions and a factor whose names are markup and formulas."""
    folder = tmp_path_factory.mktemp("report")
    dataset, output = folder / "dataset", folder / "output"
    write_dataset(dataset)
    assert run_level(dataset, output, "participant") == 0
    design = ["--factors", FACTOR, "--covariates", "age"]
    assert run_level(dataset, output, "group", *design) == 0
    for subject in ("01", "02", "17", "25"):
        write_subject_report(output, subject)
    write_group_report(output)
    return output


@pytest.fixture
def study_copy(report_study, tmp_path):
    """A copy of that output, to change."""
    return shutil.copytree(report_study, tmp_path / "output")


@pytest.fixture
def judged(study_copy):
    """Give the copy a verdict of (source, target, grade) by region number, or with None none."""

    def judge(links, truth=None, **record):
        base = read_cohorts(study_copy)[0].base
        files = set(base.record["Files"])
        for tail, rows in ((names.VERDICT, links), (names.TRUTH, truth)):
            path = names.path(study_copy, base.entities, tail)
            files.discard(path.name)
            if rows is not None:
                named = [(REGIONS[a], REGIONS[b], *grade) for a, b, *grade in rows]
                columns = ["source", "target", "grade"][: 2 + (rows is links)]
                table = pd.DataFrame(named, columns=columns).assign(weight=0.3, evidence="<i>why")
                write_table(path, Table(table, "Made up."), {})
                files.add(path.name)
        kept = {key: value for key, value in base.record.items() if key != "Verdict"}
        write_record(study_copy, base.entities, kept | record | {"Files": sorted(files)})
        return write_group_report(study_copy)

    return judge


@pytest.fixture
def regroup(report_study, study_copy):
    """Run the group level again on the copy, with other flags, and return the page."""

    def again(*flags):
        assert run_level(report_study.parent / "dataset", study_copy, "group", *flags) == 0
        return write_group_report(study_copy)

    return again
