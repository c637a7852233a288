"""The winning model in detail: its paths in the group, and its fit to each subject."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.models.sem import indices
from bidsconn.models.sem.engine import PathFit, Sample, Solution, fit_paths
from bidsconn.models.sem.exploratory.base import MOST_PATHS, Base
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.ranking import equivalence_classes
from bidsconn.models.sem.exploratory.scores import Problem, estimate, loop_gains, score

EDGE_COLUMNS = ("source", "target", "weight", "estimate", "se", "z")
SUBJECT_COLUMNS = ("subject", "volumes", "status", "chisq", "df", "rmsea", "pclose", "srmr", "fits")

_MOST_REVERSALS = 2**14


class Winner:
    """One submodel on its own regions. Every fit starts from the group's estimates."""

    def __init__(self, problem: Problem, mask: int) -> None:
        base, held = problem.base, problem.base.holds(mask)
        ends = np.column_stack([base.sources[held], base.targets[held]])
        self._problem, self._own = problem, np.unique(ends)
        self._paths = np.searchsorted(self._own, ends)
        self._pairs = [pair for pair, kept in zip(base.pairs, held, strict=True) if kept]
        _, self._beta, self._psi = estimate(problem, np.array([mask]))
        self._start = self._beta[0, held]

    @property
    def loop_gain(self) -> float:
        """The spectral radius of the group's paths."""
        return float(loop_gains(self._problem.base, self._beta)[0])

    def worst_pair(self) -> tuple[str, str, float]:
        """The two regions of the base whose correlation is missed most, and by how much."""
        base = self._problem.base
        matrix = np.eye(len(base.regions))
        matrix[base.targets, base.sources] -= self._beta[0]
        effects = np.linalg.inv(matrix)
        gaps = np.triu(np.abs(self._problem.correlation - effects * self._psi @ effects.T), 1)
        first, second = np.unravel_index(gaps.argmax(), gaps.shape)
        return base.regions[first], base.regions[second], float(gaps.max())

    def reversible(self) -> list[bool]:
        """For each path, whether a model that reverses it fits identically, in the base or not.

        Every set of paths is tried, or for a large model the smallest sets, again and again from
        each equivalent that turns up.
        """
        both = sorted({*self._pairs, *(pair[::-1] for pair in self._pairs)})
        if len(both) > MOST_PATHS:
            return [True] * len(self._pairs)  # too many to try, so no direction is vouched for
        base = Base.of(both, self._problem.base.regions)
        correlation = self._problem.correlation[np.ix_(self._own, self._own)]
        problem = replace(self._problem, base=base, correlation=correlation)
        bits = [1 << base.pairs.index(pair) for pair in self._pairs]
        flips = [flip for flip in base.reversals.tolist() if (flip & sum(bits)).bit_count() == 1]
        sets = (s for size in range(len(flips) + 1) for s in itertools.combinations(flips, size))
        moves = np.array([sum(s) for s in itertools.islice(sets, _MOST_REVERSALS)])
        same, known = np.array([sum(bits)]), 0
        while known < len(same) < _MOST_REVERSALS:
            known, reach = len(same), max(_MOST_REVERSALS // len(same), len(flips) + 1)
            masks = pd.unique(np.r_[same, (same[:, None] ^ moves[:reach]).ravel()])
            classes = equivalence_classes(score(problem, masks))
            same = masks[classes == classes[0]]
        return [not (same & bit).all() for bit in bits]

    def group_edges(self) -> pd.DataFrame:
        """The paths, estimated from all subjects together."""
        solution = self._fit(self._problem.correlation, self._problem.n_obs).solution
        assert solution is not None  # the search has found it converged and identified
        return self._edges(solution)

    def in_subjects(self, pool: Pool) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        """A row of fit indices for each subject, and the paths of those with a solution."""
        rows, edges = [], {}
        for i, subject in enumerate(pool.subjects):
            fit = self._fit(pool.correlations[i], pool.alone[i])
            row = {"subject": subject, "volumes": pool.volumes[i], "status": fit.status, "fits": 0}
            if fit.solution is not None:
                edges[subject] = self._edges(fit.solution)
                row |= self._closeness(fit.solution)
            rows.append(row)
        return pd.DataFrame(rows, columns=list(SUBJECT_COLUMNS)), edges

    def _fit(self, correlation: Any, n_obs: float) -> PathFit:
        sample = Sample.of(correlation[np.ix_(self._own, self._own)], int(n_obs), wishart=True)
        most = self._problem.rules.max_iterations
        fit = fit_paths(sample, self._paths, start=self._start, max_iterations=most)
        return fit if fit.solution else fit_paths(sample, self._paths, max_iterations=most)

    def _edges(self, solution: Solution) -> pd.DataFrame:
        values = solution.standardized, solution.estimates, solution.se, solution.z
        columns = (*zip(*self._pairs, strict=True), *values)
        return pd.DataFrame(dict(zip(EDGE_COLUMNS, columns, strict=True)))

    def _closeness(self, solution: Solution) -> dict[str, Any]:
        rules, fit, n = self._problem.rules, solution.indices, solution.sample.multiplier
        df = rules.freedom(len(self._own), len(self._paths))
        pclose = float(indices.pclose(fit.chisq, df, n))
        return {
            "chisq": fit.chisq,
            "df": df,
            "rmsea": float(indices.rmsea(fit.chisq, df, n)),
            "pclose": pclose,
            "srmr": fit.srmr,
            "fits": int(not pclose <= rules.misfit),
        }
