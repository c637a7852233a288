"""Leave-one-out prediction of a column of the design."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.derivatives.tables import Table
from bidsconn.errors import DataError, listing
from bidsconn.methods.base import Cohort, Result
from bidsconn.models.bayesian import Posterior
from bidsconn.stats.bayesian import leave_one_out

PREDICTIONS = "desc-peb_predictions"

_COLUMNS = {
    "subject": "Subject",
    "covariate": "The column of the design that is predicted",
    "actual": "The subject's value",
    "baseline": "What the other subjects and covariates predict, without this subject's scan",
    "predicted": "What they predict with its parameters",
    "sd": "Standard deviation of that prediction",
    "low": "Lower bound of its 90% interval",
    "high": "Upper bound of its 90% interval",
}


def predicted(
    posteriors: Sequence[Posterior],
    design: pd.DataFrame,
    cohort: Cohort,
    term: str,
    options: Mapping[str, Any],
) -> Result:
    """The table and its finding, or a warning that says why there is none."""
    columns = [name for name in design.columns[1:] if _belongs(name, term)]
    if len(columns) != 1:
        known = listing(design.columns[1:]) or "only the mean"
        return Result(
            warnings=(
                f"{term} is not predicted, since it is not one column of the design ({known}). "
                "Name a covariate, or a factor of two levels, and add it to the design.",
            )
        )
    (column,) = columns
    try:
        rows = leave_one_out(posteriors, design, column, **options)
    except DataError as error:
        return Result(warnings=(f"{term} is not predicted. {error} Add subjects.",))
    rows[["actual", "baseline", "predicted"]] += cohort.design.loc[design.index, column].mean()
    reach = special.ndtri(0.95) * rows["sd"]
    rows = rows.assign(
        subject=design.index,
        covariate=column,
        low=rows["predicted"] - reach,
        high=rows["predicted"] + reach,
    )
    errors = [np.sqrt(np.mean((rows[k] - rows["actual"]) ** 2)) for k in ("predicted", "baseline")]
    r = rows["predicted"].corr(rows["actual"])
    # Leaving out makes r negative by itself, so it means something only when the scans help.
    verdict = f" (r = {r:.2f})" if errors[0] < errors[1] else ", so the scans do not help"
    finding = (
        f"Left out in turn, a subject's {column} is predicted with an error of {errors[0]:.2g}, "
        f"against {errors[1]:.2g} without its scan{verdict}."
    )
    table = Table(rows[list(_COLUMNS)], "Each subject, predicted from the others.", _COLUMNS)
    return Result(tables={PREDICTIONS: table}, findings=(finding,))


def _belongs(column: str, term: str) -> bool:
    """A factor's columns are named for its levels, as in ``sex[M]``."""
    plain = column.partition("[")[0] if column.count("[") == 1 and ":" not in column else column
    return term.casefold() in (column.casefold(), plain.casefold())
