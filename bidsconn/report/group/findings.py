"""Which effects lead the report, and how they are put in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.report.group.cohort import Cohort, outcome_keys

Row = Mapping[str, Any]

#: Whether the two regions' delay or noise differs with the term too. Older folders lack these.
REGIONAL = ["confounded_by", "delay_difference", "delay_p", "noise_difference", "noise_p"]
#: An effect's interval and its standardised size. Older folders lack these too.
SIZES = ["effect_low", "effect_high", "effect_size", "size_low", "size_high", "size_kind"]


@dataclass(frozen=True, eq=False)
class Findings:
    """The rows of the findings table, split by how far they can be trusted.

    Attributes
    ----------
    tests
        By term, the tests that decide: the GLM, or where none ran the others. A term for which
        they gave no p-value has none.
    leading
        Rows of those tests that pass the correction over all methods and measures: edges, and
        then the node degrees, which mostly repeat them.
    others
        Rows that pass only within their own family, fail their sounder test (``p_check``), or come
        from a test that does not decide.
    """

    tests: Mapping[str, list[str]]
    leading: pd.DataFrame
    others: pd.DataFrame


def read_findings(cohort: Cohort) -> Findings:
    """Split a cohort's findings, and flag those whose edge is related to head motion."""
    record = cohort.base.record
    terms = record.get("Terms", record["Factors"] + record["Covariates"])
    ran: dict[str, dict[str, int]] = {term: {} for term in terms}
    edges, nodes = cohort.tables(names.EDGE_STATS), cohort.tables(names.NODE_STATS)
    for rows in (*edges.values(), *nodes.values()):
        for (term, test), count in rows.groupby(["term", "test"], sort=False)["p"].count().items():
            defined = ran.setdefault(term, {})
            defined[test] = defined.get(test, 0) + count
    tests = {
        term: [test for test, count in own.items() if count and (test == "glm" or "glm" not in own)]
        for term, own in ran.items()
    }

    rows = cohort.base.table(names.FINDINGS)
    rows = rows.reindex(columns=rows.columns.union([*REGIONAL, *SIZES], sort=False))
    moved = {
        key
        for name, own in cohort.tables(names.MOTION_STATS).items()
        for key in outcome_keys(own[own["p_fdr"] < cohort.alpha].assign(method=name))
    }
    rows["motion_related"] = pd.Series([key in moved for key in outcome_keys(rows)], dtype=bool)
    pairs = zip(rows["term"], rows["test"], strict=True)
    decides = pd.Series([test in tests.get(term, ()) for term, test in pairs], dtype=bool)
    refuted = rows.reindex(columns=["p_check"])["p_check"] >= cohort.alpha
    leads = decides & (rows["p_study"] < cohort.alpha) & ~refuted
    leading = rows[leads].sort_values("region", key=pd.notna, kind="stable")
    return Findings(tests, leading, rows[~leads])


def site(row: Row) -> tuple:
    """The term of a row, and its pair or region."""
    ends = [row["region"]] if pd.notna(row["region"]) else [row["source"], row["target"], None]
    return row["term"], frozenset(ends)


def by_place(rows: pd.DataFrame) -> list[list[Row]]:
    """The rows of each term on each pair or region, however many methods and measures show it."""
    places: dict[tuple, list[Row]] = {}
    for row in rows.to_dict("records"):
        places.setdefault(site(row), []).append(row)
    return list(places.values())


def confounds(rows: Sequence[Row]) -> str:
    """Which of delay and noise differ with the rows' term too; empty when neither does."""
    said = " ".join(str(row["confounded_by"]) for row in rows)
    return " or ".join(kind for kind in ("delay", "noise") if kind in said)


def place(row: Row, cohort: Cohort) -> str:
    """The edge or the region of a row, such as ``A → B, lag 1``."""
    if pd.notna(row["region"]):
        return str(row["region"])
    arrow = "→" if cohort.analysis.methods[row["method"]].record["Directed"] else "—"
    lag = f", lag {row['lag']:g}" if row["lag"] > 0 else ""
    return f"{row['source']} {arrow} {row['target']}{lag}"


def measure(row: Row) -> str:
    """The method and the measure of a row, in words."""
    return f"{row['method']} {row['measure'].replace('_', ' ')}"


def tendency(row: Row, cohort: Cohort) -> str:
    """Which way an effect goes, where the test says so."""
    term, effect = row["term"], row["effect"]
    columns, within = cohort.terms[term], cohort.base.record.get("Within")
    levels = [cohort.levels.get(name, []) for name in columns]
    if len(columns) > 1 and columns[-1] == within:
        if pd.isna(effect) or list(map(len, levels)) != [2, 2]:
            return f"changes differently by {' and '.join(columns[:-1])}"
        way = "rises" if effect > 0 else "falls"
        return f"{way} over {within} in {levels[0][1]} against {levels[0][0]}"
    if not all(levels) and (pd.isna(effect) or columns != [term]):
        return f"varies with {term}"
    if not levels[0]:
        return f"{'rises' if effect > 0 else 'falls'} with {term}"
    if pd.isna(effect) or list(map(len, levels)) != [2]:
        return f"changes with {term}" if term == within else "differs between groups"
    first, second = (f"{term} {level}" if term == within else level for level in levels[0])
    return f"is {'higher' if effect > 0 else 'lower'} in {second} than in {first}"


def size(row: Row) -> str:
    """A row's standardised effect with its interval; empty when it has none."""
    if pd.isna(row["effect_size"]):
        return ""
    ends = f"{row['size_low']:.2f} to {row['size_high']:.2f}"
    return f"{row['size_kind']} = {row['effect_size']:.2f}, 95% CI {ends}"


def p_value(value: float, alpha: float) -> str:
    """Two significant digits, or as many as it takes to stay under ``alpha``."""
    spelled = (f"{value:.{digits}g}" for digits in range(2, 12))
    return next((text for text in spelled if float(text) < alpha), f"{value:.2g}")
