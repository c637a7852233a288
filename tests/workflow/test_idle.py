"""An option that has no effect says so, and one that has an effect does not."""

import fnmatch

import pytest

from bidsconn.methods.options import OPTIONS, build, from_assignments
from bidsconn.workflow import idle
from tests.studies import run, write_series

GROUP = {"has_motion": True}


def said(assignments, methods=("correlation",), **facts):
    own = from_assignments(assignments.split())
    return " ".join(idle.without_effect(own, idle.Job(build(own), methods, **facts)))


@pytest.mark.parametrize(
    ("assignments", "facts", "words"),
    [
        ("granger.order=2 granger.alpha=0.1", {}, "granger.order, granger.alpha have no effect"),
        ("usem.paths=A->B", {"methods": ["gimme"]}, "usem is not run"),
        ("usem.input_lags=[1]", {"methods": ["gimme"]}, "Set usem.inputs"),
        ("cdd.alpha=0.1 cdd.null=empirical", {"methods": ["cdd"]}, "cdd.alpha has no"),
        ("covariates=age group.tests=kruskal", {}, "Add glm to group.tests"),
        ("raw.use_t1w=false", {"kinds": ["volume"]}, "not raw"),
        ("min_coverage=0.9", {"kinds": ["table"]}, "--min-coverage has no effect"),
        ("group.max_motion=0.2", {"has_motion": False}, "without head motion"),
        ("factors=age group.bins.aeg=[6]", GROUP, "nothing is cut for aeg"),
        ("factors=age group.med2way=wrs2", GROUP, "two factors"),
    ],
)
def test_an_option_without_effect_is_named_with_its_reason(assignments, facts, words):
    assert words in said(assignments, **facts)


@pytest.mark.parametrize(
    ("assignments", "facts"),
    [
        ("usem.alpha=0.1", {"methods": ["gimme"]}),
        ("usem.inputs=task", {"kinds": ["table"]}),
        ("group.quantile=0.9 group.bins.age=[6]", {"kinds": ["table"]}),
        ("factors=age covariates=iq group.bins.Age=[6] group.max_motion=0.2", GROUP),
    ],
)
def test_an_option_with_an_effect_is_not(assignments, facts):
    assert not said(assignments, **facts)


def test_every_rule_names_options_that_exist():
    for _, patterns, reason in idle._rules(idle.Job(build(), (), has_motion=True), {}):
        assert all(fnmatch.filter(OPTIONS, pattern) for pattern in patterns.split()), reason


def test_both_levels_report_the_users_options_and_not_the_presets(tmp_path, capsys):
    study, out = write_series(tmp_path / "in", 3), tmp_path / "out"
    assert run(study, out, "participant", "--preset", "lee2019", "--set", "skew.alpha=0.1") == 0
    log = capsys.readouterr().err
    assert "skew.alpha has no effect" in log
    assert log.count("no effect") == 1
    assert run(study, out, "group", "--dry-run", "--tr", 3, "--covariates", "age") == 0
    log = capsys.readouterr().err
    assert "--tr has no effect" in log
    assert "--covariates has no effect" in log
