"""The linear model of one term of a design: its size, and the contrasts of its levels."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.settings.group import GroupSettings
from bidsconn.stats.exchange import Nesting, centred_by
from bidsconn.stats.linear import Model
from bidsconn.stats.mixed import mixed
from bidsconn.stats.sandwich import orthonormal, unit_columns, without
from bidsconn.stats.sizes import Estimate
from bidsconn.timeseries import Array
from bidsconn.workflow.group.design import Design

SIZES = {
    "effect_low": "Lower end of the effect's 95% interval, not corrected for the other tests",
    "effect_high": "Its upper end",
    "effect_size": "The standardised effect, in the linear model; see size_kind",
    "size_low": "Lower end of its 95% interval",
    "size_high": "Its upper end",
    "size_kind": "d: a difference, in residual standard deviations. d_z: a change within people, "
    "in standard deviations of a change. beta: residual standard deviations for one of the "
    "covariate. f: Cohen's f, for a term with several regressors",
}
_ACROSS = (
    "Within people the other terms determine this one, so it rests on differences between them"
)


@dataclass(frozen=True, eq=False)
class Question:
    """A term's regressors and those that it is adjusted for, for the scans with every value.

    Attributes
    ----------
    within
        Whether each person gets a mean of their own. Then those who drop out cannot bias a change.
    unit
        The standard deviation of the term's covariates; None for a term of factors.
    """

    x: Array
    z: Array
    nesting: Nesting
    within: bool
    unit: float | None
    note: str

    @classmethod
    def of(
        cls, design: Design, term: str, x: Array | None = None, z: Array | None = None
    ) -> "Question":
        """A term of the design; or with ``x`` and ``z``, a part of it given the rest."""
        variables, given = design.terms[term], design.given(term)
        x = design.blocks[term] if x is None else x
        z = given if z is None else np.hstack([given, z])
        nesting = design.nesting(design.known, sites=variables != (design.site,))
        share = _share_within(x, z, nesting) if design.repeated and len(x) else 0.0
        wanted = design.within in variables
        numbers = [
            np.std(design.variable(v)[design.known].to_numpy(), ddof=1)
            for v in variables
            if (v in design.derived or v not in design.levels()) and len(x) > 1
        ]
        within = share > (1e-8 if wanted else 0.5)
        unit = float(np.prod(numbers)) if numbers else None
        return cls(x, z, nesting, within, unit, _ACROSS * (wanted and not within))

    def model(self, values: Array, settings: GroupSettings) -> Model:
        """The fit to the values of the scans with every value."""
        options: dict[str, Any] = {"within": self.within, "variances": settings.variances}
        return Model(values, self.x, self.z, self.nesting, **options)

    def mixed(self, values: Array) -> Estimate:
        """The mixed model of the same."""
        return mixed(values, self.x, self.z, self.nesting)

    def sizes(self, found: Estimate, *, of_changes: bool) -> dict[str, Any]:
        """The columns of :data:`SIZES`."""
        kind, factor = ("d_z" if of_changes else "d"), 1.0
        if self.x.shape[1] > 1:
            kind = "f"
        elif self.unit is not None:
            kind, factor = "beta", self.unit * np.sqrt(2 if of_changes else 1)
        sizes = (factor * own for own in (found.size, found.size_low, found.size_high))
        kinds = np.where(np.isnan(found.size), np.array(None), kind)
        return dict(zip(SIZES, (found.effect_low, found.effect_high, *sizes, kinds), strict=True))


def contrasts(
    design: Design, factor: str, values: Array, settings: GroupSettings, seed: int
) -> Iterator[pd.DataFrame]:
    """Each two levels of a factor, given the other levels and terms: a row for each outcome."""
    levels = pd.get_dummies(design.table[factor][design.known].cat.remove_unused_categories())
    for first, second in itertools.combinations(levels.columns, 2):
        rest = levels.drop(columns=[first, second]).to_numpy(float)
        question = Question.of(design, factor, levels[[second]].to_numpy(float), rest)
        model = question.model(values, settings)
        found = model.permute(settings.permutations, seed)[0]
        numbers = {name: getattr(found, name) for name in ("statistic", "p", "effect", "n")}
        sizes = question.sizes(model.estimate(), of_changes=question.within)
        yield pd.DataFrame({"term": factor, "first": first, "second": second, **numbers, **sizes})


def _share_within(x: Array, z: Array, nesting: Nesting) -> float:
    """How much of what the other terms leave of a term is left once each person has a mean."""
    own = orthonormal(without(orthonormal(unit_columns(z)), unit_columns(x)))
    others = orthonormal(centred_by(nesting.people, unit_columns(z)))
    left = without(others, centred_by(nesting.people, own))
    return float((left**2).sum() / max(own.shape[1], 1))
