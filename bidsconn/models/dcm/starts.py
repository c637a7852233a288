"""Natural units for the parameters, start values in those units, and the test of structure."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from bidsconn.models.dcm.descent import Point, Problem, diverged
from bidsconn.models.dcm.model import Model, Term
from bidsconn.timeseries import Array, Event

#: Percent signal change that a steady unit of activity gives in the balloon model, roughly.
_BALLOON_GAIN = 20.0

_PLAIN = {"self": -1.0, "connection": 0.1, "drive": 0.5, "modulation": 0.0, "gate": 0.0}
_SPREAD = {"self": 0.6, "connection": 0.4, "drive": 1.0, "modulation": 0.2, "gate": 0.05}
_RANK_TOLERANCE = 1e-11


def natural_units(
    model: Model, terms: Sequence[Term], spread: Array, events: Sequence[Event]
) -> Array:
    """The value of each parameter at which it would move its target by one ``spread`` a second."""
    gain = _BALLOON_GAIN if model.hemodynamics == "balloon" else 1.0
    sizes: dict[str | None, float] = dict(zip(model.regions, spread / gain, strict=True))
    for name in model.inputs:
        sizes[name] = max(abs(e.amplitude) for e in events if e.trial_type == name) or 1.0
    sizes[None] = 1.0
    return np.array([sizes[t.target] / np.prod([sizes[name] for name in t[1:]]) for t in terms])


def start_values(terms: Sequence[Term], number: int, seed: int) -> Array:
    """Start 0 is a weakly coupled network; the others are drawn by the parameters' names."""
    if number == 0:
        return np.array([_PLAIN[term.kind] for term in terms])
    drawn = np.array(
        [_SPREAD[term.kind] * named_rng(term.name, seed, number).normal() for term in terms]
    )
    return np.where([term.kind == "self" for term in terms], -np.exp(drawn), drawn)


def given_start(problem: Problem, values: Mapping[Term, float]) -> Array:
    """A caller's start values in natural units, with the plain start for those left out."""
    terms = problem.forward.free
    given = np.array([values.get(term, np.nan) for term in terms]) / problem.units
    return np.where(np.isnan(given), start_values(terms, 0, 0), given)


def named_rng(name: str, *keys: int) -> np.random.Generator:
    """Random numbers that depend on a name, and not on its place in a list."""
    return np.random.default_rng([zlib.crc32(name.encode()), *keys])


def tamed(problem: Problem, x: Array) -> Point:
    """A start, weakened until its prediction is no longer far larger than the data."""
    selves = np.array([term.kind == "self" for term in problem.forward.free])
    silence = np.sum(problem.weights(problem.data[:, :, None]) ** 2)
    for _ in range(12):
        if problem.stable(x) and (point := problem.at(x)).chi2 < 10 * (silence + problem.data.size):
            return point
        x = np.where(selves, np.minimum(x, 0) * 1.2 - 0.1, x / 2)
    return problem.at(x) if problem.stable(x) else diverged(x)


def structural(problem: Problem) -> np.ndarray:
    """Flags for the parameters that others can mimic exactly, whatever the data.

    Their sensitivities are linearly dependent at arbitrary values. Two sets are tried, since one
    may be special by chance.
    """
    flags = np.ones(len(problem.units), bool)
    for number in (1, 2):
        point = tamed(problem, start_values(problem.forward.free, number, 0))
        if not np.isfinite(point.chi2):
            return np.zeros_like(flags)
        jacobian = point.table[:, 1:]
        lengths = np.linalg.norm(jacobian, axis=0)
        scaled = jacobian / np.where(lengths > 0, lengths, 1.0)
        _, strengths, directions = np.linalg.svd(scaled, full_matrices=False)
        flags &= np.linalg.norm(directions[strengths < _RANK_TOLERANCE], axis=0) > 1e-4
    return flags
