"""The profile likelihood: chi-square along one parameter, with all the others refitted."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bidsconn.models.dcm.descent import Chart, Point, Problem, diverged, minimise
from bidsconn.timeseries import Array

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

#: A fit that is better by more than this much chi-square replaces the optimum.
BETTER = 0.02

# Heights are square roots of the rise in chi-square, in which a profile is nearly straight.
_RISE = 0.6
_CROSSING_ERROR, _VALLEY_GAP = 0.005, 0.05
_ROUGH, _FINE = 1e-2, 1e-3
_QUICK_STEPS, _FULL_STEPS = 6, 60
# Steps are taken in asinh(x): even near 0, geometric far from it.
_LONGEST_STEP, _SHORTEST_STEP = 1.0, 1e-4
_MOST_STEPS, _MOST_REFINEMENTS, _MOST_ROUNDS = 100, 6, 4


class Stop(NamedTuple):
    """One point of a profile."""

    x: Array
    chi2: float


@dataclass(frozen=True, eq=False)
class Branch:
    """One side of one profile. ``direction`` is -1 or 1.

    ``bound`` is where it crosses the threshold, or infinite. ``doubtful`` is True when it ended
    at a jump, or a fit at the bound did not converge: the interval may then be too short.
    """

    index: int
    direction: int
    stops: tuple[Stop, ...]
    bound: float
    doubtful: bool = False


class Survey(NamedTuple):
    """Every branch; or, when ``better`` is set, parameters from which to start again."""

    branches: list[Branch]
    better: Array | None = None


def survey(
    problem: Problem,
    best: Point,
    others: Sequence[Point],
    threshold: float,
    *,
    mapper: Mapper,
    restart: bool,
) -> Survey:
    """Profile every parameter both ways.

    Any point below the threshold belongs in every interval. So when another optimum, or another
    parameter's profile, lies beyond a bound, that branch goes on from there.
    """
    walker = partial(_walk, problem, best.chi2, threshold, restart)
    known = [Stop(point.x, point.chi2) for point in others]
    jobs = [(i, direction, best.x) for i in range(len(best.x)) for direction in (-1, 1)]
    branches: dict[tuple[int, int], Branch] = {}
    for _ in range(_MOST_ROUNDS):
        for branch in mapper(walker, jobs):
            lowest = min(branch.stops, key=_chi2)
            if restart and lowest.chi2 < best.chi2 - BETTER:
                return Survey([], lowest.x)
            key = branch.index, branch.direction
            branches[key] = _extended(branches[key], branch) if key in branches else branch
            known += branch.stops
        inside = np.array([stop.x for stop in known if stop.chi2 < best.chi2 + threshold - BETTER])
        furthest = {(i, way): inside[np.argmax(way * inside[:, i])] for i, way in branches}
        jobs = [(i, w, x) for (i, w), x in furthest.items() if w * x[i] > w * branches[i, w].bound]
        if not jobs:
            break
    for i, way, x in jobs:
        branches[i, way] = Branch(i, way, branches[i, way].stops, x[i], doubtful=True)
    return Survey(list(branches.values()))


def _extended(old: Branch, new: Branch) -> Branch:
    i, way = new.index, new.direction
    before = [stop for stop in old.stops if way * stop.x[i] < way * new.stops[0].x[i]]
    return Branch(i, way, (*before, *new.stops), new.bound, new.doubtful)


def _walk(
    problem: Problem, least: float, threshold: float, restart: bool, job: tuple[int, int, Array]
) -> Branch:
    """Step away from a point until the profile crosses the threshold or reaches the horizon."""
    i, way, start = job
    here = problem.at(start)
    stops, top = [Stop(here.x, here.chi2)], math.sqrt(threshold)
    step = _first_step(problem, here, i)
    shortest, unbounded = _SHORTEST_STEP * step, False
    for _ in range(_MOST_STEPS):
        outward, height = way * here.x[i], _height(here, least)
        unbounded |= outward > 0 and bool(problem.escaped(here.x)[i])
        if outward >= 0.999 * problem.horizon or (restart and here.chi2 < least - BETTER):
            return Branch(i, way, tuple(stops), way * math.inf)
        value = way * min(math.sinh(math.asinh(outward) + step), problem.horizon)
        there = _refit(problem, here, i, value, least + min(height + 2 * _RISE, top) ** 2)
        rise = _height(there, least) - height
        if rise > 2 * _RISE:  # too far to trust that the refit stayed in the valley
            step *= max(_RISE / rise, 0.25)
            if step < shortest:
                break
            continue
        if _height(there, least) > top:
            if unbounded:  # only the stand-in for infinity holds the profile back
                break
            beyond = Stop(there.x, there.chi2)
            inner, there = _bracket(problem, here, there, i, least, top)
            if _height(there, least) > top:
                nearest = min(inner, there, key=lambda point: abs(_height(point, least) - top))
                sure = nearest.converged and abs(_height(nearest, least) - top) < _VALLEY_GAP
                stops += [Stop(nearest.x, nearest.chi2), beyond]
                return Branch(i, way, tuple(stops), _between(inner, there, i, least, top), not sure)
        here, step = there, min(step * _RISE / max(rise, _RISE / 2.5), _LONGEST_STEP)
        stops.append(Stop(here.x, here.chi2))
    bound = way * math.inf if unbounded else here.x[i]
    return Branch(i, way, tuple(stops), bound, not unbounded)


def _first_step(problem: Problem, point: Point, i: int) -> float:
    """The step that would give the wanted rise if the model were linear."""
    jacobian = point.table[:, 1:] * problem.units
    others = np.delete(jacobian, i, axis=1)
    own = jacobian[:, i] - others @ np.linalg.lstsq(others, jacobian[:, i])[0]
    slope = float(np.linalg.norm(own)) * math.hypot(1, point.x[i])
    return _RISE / max(slope, 4 * _RISE / _LONGEST_STEP)


def _refit(problem: Problem, near: Point, i: int, value: float, enough: float = 0.0) -> Point:
    """The best fit with parameter ``i`` at ``value``, from a neighbouring point of its profile.

    Any fit whose chi-square is below ``enough`` proves its point, so it is not pursued for long.
    """
    unmoved = np.where(np.arange(len(near.x)) == i, value, near.x)
    guess = Chart(problem, near, i).follow(value)
    start = diverged(unmoved) if guess is None else problem.at(guess)
    if start.chi2 > near.chi2 + 10 and problem.stable(unmoved):
        start = min(start, problem.at(unmoved), key=_chi2)
    point = minimise(problem, start, pinned=i, tolerance=_ROUGH, most_steps=_QUICK_STEPS)
    if point.chi2 < enough:
        return point
    return minimise(problem, point, pinned=i, tolerance=_FINE, most_steps=_FULL_STEPS)


def _bracket(
    problem: Problem, inner: Point, outer: Point, i: int, least: float, top: float
) -> tuple[Point, Point]:
    """Close in on the threshold by false position.

    When that works badly, the two points may lie in different valleys, so each is refitted from
    the other. If the outer one then falls below the threshold, the profile goes on from there.
    """
    for attempt in range(_MOST_REFINEMENTS):
        point = _refit(problem, inner, i, _between(inner, outer, i, least, top))
        if not np.isfinite(point.chi2):
            break
        miss = _height(point, least) - top
        inner, outer = (point, outer) if miss <= 0 else (inner, point)
        if abs(miss) < _CROSSING_ERROR:
            break
        if attempt or abs(miss) > _VALLEY_GAP:
            outer = min(outer, _refit(problem, inner, i, outer.x[i]), key=_chi2)
            if _height(outer, least) <= top:
                break
            inner = min(inner, _refit(problem, outer, i, inner.x[i]), key=_chi2)
    return inner, outer


def _chi2(point: Point | Stop) -> float:
    return point.chi2


def _between(inner: Point, outer: Point, i: int, least: float, top: float) -> float:
    low, high = _height(inner, least), _height(outer, least)
    return float(inner.x[i] + (outer.x[i] - inner.x[i]) * (top - low) / (high - low))


def _height(point: Point, least: float) -> float:
    return math.sqrt(max(point.chi2 - least, 0.0))
