"""Formulas give patsy's design, and anything that is not a formula is refused unrun."""

import numpy as np
import pandas as pd
import patsy
import pytest

from bidsconn.errors import UsageError
from bidsconn.stats.formula import parse, regressors

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "age": RNG.uniform(5, 60, 60),
        "fd": RNG.gamma(2, size=60),
        "sex": pd.Categorical(RNG.choice(["F", "M"], 60)),
        "site": pd.Categorical(RNG.choice(["a", "b", "c"], 60)),
    }
)


def matrix(text):
    formula = parse(text)
    variables = {
        name: own.values(lambda column: DATA[column].to_numpy()) if own.call else DATA[name]
        for name, own in formula.variables.items()
    }
    return np.hstack([np.ones((60, 1)), *regressors(formula.terms, variables).values()])


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("age * sex + C(site) + fd", None),
        ("(age + sex + site)**2 - age:site", None),
        ("site / age", None),
        ("1 + sex:site", None),
        ("bs(age, df=4) * sex", None),
        ("np.log(fd) + I(-age / 2 + fd**2) + center(age):sex", None),
        ("y ~ cr(age, df=3)", "cr(age, df=4) - 1"),
        ("~ poly(`age`, 3) + Q('fd')", "age + I(age**2) + I(age**3) + fd"),
    ],
)
def test_the_design_spans_what_patsys_does(text, same):
    ours, theirs = matrix(text), np.asarray(patsy.dmatrix(same or text, DATA))
    assert ours.shape == theirs.shape
    assert ours @ np.linalg.pinv(ours) == pytest.approx(theirs @ np.linalg.pinv(theirs), abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('made').touch()",
        "I(__import__('pathlib').Path('made').touch())",
        "age + open('made', 'w')",
        "log(open('made', 'w'))",
        "C(open('made', 'w'))",
        "C(site, levels=open('made', 'w'))",
        "C(site, Treatment(open('made', 'w')))",
        "bs(age, df=open('made', 'w'))",
        "bs(age, **{'df': 4})",
        "Q(open('made', 'w'))",
        "np.savetxt('made', age)",
        "age.to_csv('made')",
        "I(eval('1'))",
        "I((lambda: age)())",
        "I([x for x in age])",
        "I(age[0])",
        "I(f'{age}')",
        "I((x := age))",
        "I(*age)",
        "log(age, out=fd)",
        "I(age if fd else fd)",
        "age; import os",
        "age\nimport os",
        "{age}",
        "I(age\x00)",
        "I(9**9**9)",
        "poly(age, 100000)",
        "*".join("abcdefghijklmnopqrstuvwxyz"),
        "(" * 500 + "age" + ")" * 500,
        "I(" + "-" * 1500 + "age)",
        "age + " * 1000 + "age",
        "age**2",
        "age^2",
        "age + (1 | site)",
        "0 + age",
        "age - 1",
        "age ~ sex",
        "age +",
        "log(age",
        "log()",
        "1",
        " ",
    ],
    ids=lambda text: text[:30],
)
def test_other_text_is_refused(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match="--formula"):
        parse(text)
    assert not list(tmp_path.iterdir())


def test_a_name_is_only_ever_a_column():
    formula = parse("I(age.__class__) + `open('made', 'w')`")
    columns = [own.columns for own in formula.variables.values()]
    assert columns == [("age.__class__",), ("open('made', 'w')",)]
    name = columns[1][0]
    assert regressors([(name,)], {name: np.arange(3.0)})[name,].ravel().tolist() == [0, 1, 2]
