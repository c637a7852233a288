"""The cross-tabulation and the box plots' values of Lee and Kim (2019): Table 3, Figures 11, 12."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import KEY_COLUMNS
from bidsconn.timeseries import Array
from bidsconn.workflow.group import battery
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.stack import concatenated

_MOST_EFFECTS = 9

#: One test of one term: a row an outcome, and the (subjects, outcomes) values.
Tests = Iterable[tuple[pd.DataFrame, Array]]


def descriptive_tables(
    tests: Tests, design: Design, levels: Mapping[str, float]
) -> dict[str, Table]:
    """The tables that the factors allow. ``levels`` has the unadjusted level of each measure."""
    factors = design.table[list(design.factors[:2])].dropna()
    if not levels or factors.empty or design.formula or not design.independent:
        return {}
    tables = {"desc-unadjusted_values": _values(tests, design, levels)}
    if factors.shape[1] == 2:
        tables["desc-design_counts"] = cross_table(factors)
    return tables


def cross_table(factors: pd.DataFrame) -> Table:
    """The subjects in each cell of two factors, with Pearson's test of their independence."""
    counts = pd.crosstab(*(column for _, column in factors.items()))
    observed = counts.to_numpy()
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    statistic = float(((observed - expected) ** 2 / expected).sum())
    df = (len(observed) - 1) * (observed.shape[1] - 1)
    cells = pd.MultiIndex.from_product([counts.index, counts.columns], names=["first", "second"])
    first, second = factors.columns
    columns = {
        "first": f"Level of {first}",
        "second": f"Level of {second}",
        "subjects": "Subjects in the cell",
        "expected": "Subjects that independent factors would put there",
    }
    return Table(
        cells.to_frame(index=False).assign(subjects=observed.ravel(), expected=expected.ravel()),
        "The subjects by the first two factors. ChiSquare has no continuity correction.",
        columns,
        {
            "Factors": [first, second],
            "ChiSquare": statistic,
            "DegreesOfFreedom": df,
            "P": float(special.chdtrc(df, statistic)) if df else 1.0,
        },
    )


def _values(tests: Tests, design: Design, levels: Mapping[str, float]) -> Table:
    factors = list(design.factors[:2])
    terms = [*factors, ":".join(factors)]
    found = []
    for frame, values in tests:
        low = frame[(frame["p"] < frame["measure"].map(levels)) & frame["term"].isin(terms)]
        rows = low.nsmallest(_MOST_EFFECTS, "p").iterrows()
        found += [(row["p"], row["measure"], i, row, values[:, i]) for i, row in rows]
    subjects = design.table[factors].set_axis(["first", "second"][: len(factors)], axis=1)
    subjects = subjects.assign(participant_id=[f"sub-{label}" for label in subjects.index])
    parts: dict[str, dict[int, pd.DataFrame]] = {measure: {} for measure in levels}
    for _, measure, outcome, row, own in sorted(found, key=lambda item: item[:3]):
        if len(parts[measure]) < _MOST_EFFECTS and outcome not in parts[measure]:
            parts[measure][outcome] = subjects.assign(value=own, **row.to_dict())
    columns = KEY_COLUMNS | {"region": "Region, for a node degree"}
    columns |= {name: battery.COLUMNS[name] for name in ("measure", "term", "test", "p", "p_fdr")}
    columns |= {"participant_id": "Subject", "first": "Their level of the first factor"}
    columns |= {"second": "Their level of the second factor", "value": "Their value"}
    return Table(
        concatenated([part for own in parts.values() for part in own.values()], columns),
        "Each subject's value for the outcomes whose least unadjusted p is under UnadjustedLevels: "
        f"the {_MOST_EFFECTS} strongest of each measure.",
        columns,
        {
            "UnadjustedLevels": dict(levels),
            "Factors": factors,
            "Levels": {name: list(design.table[name].cat.categories) for name in factors},
        },
    )
