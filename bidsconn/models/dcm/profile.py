"""The profile likelihood: chi-square along one parameter, with all the others refitted."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bidsconn.models.arguments import Mapper
from bidsconn.models.dcm.descent import Chart, Point, Problem, diverged, minimise
from bidsconn.timeseries import Array

#: A parameter, a direction, and the point to start from.
Job = tuple[int, int, Array]

#: Fits whose chi-squares are closer than this count as equally good.
NEGLIGIBLE = 0.02

# Heights are square roots of the rise in chi-square, in which a profile is nearly straight.
_RISE = 0.6
_CROSSING_ERROR, _VALLEY_GAP = 0.005, 0.05
# A refit gets a few steps, and more only if that leaves it a little above the threshold.
_ROUGH, _FINE = 1e-2, 2e-3
_QUICK_STEPS, _HOPELESS = 5, 10.0
# Steps are taken in asinh(x): even near 0, geometric far from it.
_LONGEST_STEP = 1.0
#: This many unresolved branches show a likelihood that is rugged with noise.
_RUGGED = 3
_MOST_REFINEMENTS, _MOST_ROUNDS = 6, 4


class Stop(NamedTuple):
    """One point of a profile."""

    x: Array
    chi2: float


@dataclass(frozen=True, eq=False)
class Branch:
    """One side of one profile. ``direction`` is -1 or 1.

    ``bound`` is finite only where a converged fit lies on the threshold. When the search showed
    neither that nor that there is no bound, it is infinite and the branch is ``unresolved``.
    """

    index: int
    direction: int
    stops: tuple[Stop, ...]
    bound: float
    unresolved: bool = False


@dataclass(eq=False)
class Profiler:
    """Profiles around a fit whose chi-square is ``least``.

    A profile that gets more than ``gain`` below that stops, so that the fit can start again there.
    A branch gets about ``effort`` evaluations of the model, and usually needs 10 to 50.
    """

    problem: Problem
    least: float
    threshold: float
    gain: float
    effort: int
    spent: int = 0

    def survey(self, optima: Sequence[Point], mapper: Mapper) -> list[Branch] | Stop:
        """Every branch from the first of some optima, or a better fit that was met on the way."""
        known, best = [Stop(point.x, point.chi2) for point in optima], optima[0].x
        jobs = [(i, direction, best) for i in range(len(best)) for direction in (-1, 1)]
        branches: dict[tuple[int, int], Branch] = {}
        for done in range(_MOST_ROUNDS):
            for branch in self._walks(jobs, mapper):
                if (lowest := min(branch.stops, key=_chi2)).chi2 < self.least - self.gain:
                    return lowest
                key = branch.index, branch.direction
                branches[key] = self._joined(branches[key], branch) if done else branch
                known += branch.stops
            rugged = sum(branch.unresolved for branch in branches.values()) >= _RUGGED
            jobs = self._leads(branches.values(), known, from_infinity=not done and not rugged)
        for i, way, _ in jobs:
            branches[i, way] = replace(branches[i, way], bound=way * math.inf, unresolved=True)
        return list(branches.values())

    def _walks(self, jobs: Sequence[Job], mapper: Mapper) -> Iterator[Branch]:
        """Branches in order. After a few have used all their effort in vain, the rest get less."""
        failures = 0
        for done, branch in enumerate(mapper(self.walk, jobs), 1):
            yield branch
            failures += branch.unresolved
            if failures == _RUGGED:
                yield from mapper(replace(self, effort=self.effort // 6).walk, jobs[done:])
                return

    def _leads(
        self, branches: Iterable[Branch], known: Sequence[Stop], *, from_infinity: bool
    ) -> list[Job]:
        """Other points from which to follow a branch.

        Any fit below the threshold belongs in every interval, so one beyond a bound refutes it.
        One whose equation is at infinity lies in another valley, which may lead further.
        """
        ceiling = self.least + self.threshold - 5 * NEGLIGIBLE
        inside = np.array(
            [s.x for s in sorted(known, key=_chi2) if s.chi2 <= max(ceiling, self.least)]
        )
        escaped = np.array([self.problem.escaped(x) for x in inside])
        jobs = []
        for branch in branches:
            i, way = branch.index, branch.direction
            furthest, far = inside[np.argmax(way * inside[:, i])], inside[escaped[:, i]]
            settles = branch.unresolved and way * furthest[i] >= self.problem.horizon
            if way * furthest[i] > way * branch.bound or settles:
                jobs.append((i, way, furthest))
            elif from_infinity and len(far) and math.isfinite(branch.bound):
                jobs.append((i, way, far[np.argmax(way * far[:, i])]))
        return jobs

    def _joined(self, old: Branch, new: Branch) -> Branch:
        """A second attempt at a branch counts only if it got further."""
        i, way = new.index, new.direction
        shown = new.stops[-1].x[i] if new.unresolved else new.bound
        if way * shown <= way * old.bound and not old.unresolved:
            return old
        kept = [stop for stop in old.stops if stop.chi2 <= self.least + self.threshold]
        reach = max((way * stop.x[i] for stop in kept), default=-math.inf)
        return replace(new, stops=(*kept, *(s for s in new.stops if way * s.x[i] > reach)))

    def walk(self, job: Job) -> Branch:
        """Step away from a point until the profile crosses the threshold or reaches the horizon."""
        return replace(self, spent=0)._walk(*job)

    def _walk(self, i: int, way: int, start: Array) -> Branch:
        here, horizon = self.problem.at(start), self.problem.horizon
        stops, step = [Stop(here.x, here.chi2)], _first_step(self.problem, here, i)
        boundless = self._boundless(here.x, i, way)
        while way * here.x[i] < horizon and self.spent < self.effort:
            value = way * min(math.sinh(math.asinh(way * here.x[i]) + step), horizon)
            there = self._refit(here, i, value)
            rise = self._miss(there) - self._miss(here)
            if self._miss(there) > 0:
                if boundless:  # only the stand-in for infinity holds the profile back
                    break
                if rise > 2 * _RISE:  # too far to trust that the refit stayed in the valley
                    step *= max(_RISE / rise, 0.25)
                    continue
                beyond = Stop(there.x, there.chi2)
                inner, there = self._bracket(here, there, i)
                if self._miss(there) > 0:
                    near = min(inner, there, key=lambda point: abs(self._miss(point)))
                    if abs(self._miss(near)) > _VALLEY_GAP or not there.converged:
                        break
                    stops += [Stop(near.x, near.chi2), beyond]
                    return Branch(i, way, tuple(stops), self._between(inner, there, i))
            here, step = there, min(step * _RISE / max(rise, _RISE / 2.5), _LONGEST_STEP)
            stops.append(Stop(here.x, here.chi2))
            boundless |= self._boundless(here.x, i, way)
            if here.chi2 < self.least - self.gain:
                break
        return Branch(i, way, tuple(stops), way * math.inf, not boundless)

    def _boundless(self, x: Array, i: int, way: int) -> bool:
        """Whether this fit shows that the parameter can be as large as one likes in this way."""
        outward = way * x[i]
        return bool(outward >= self.problem.horizon or (outward > 0 and self.problem.escaped(x)[i]))

    def _refit(self, near: Point, i: int, value: float) -> Point:
        """The best fit with parameter ``i`` at ``value``, from a neighbour on its profile."""
        problem, top = self.problem, self.least + self.threshold
        unmoved = np.where(np.arange(len(near.x)) == i, value, near.x)
        guess = Chart(problem, near, i).follow(value)
        start = diverged(unmoved) if guess is None else problem.at(guess)
        if start.chi2 > near.chi2 + _HOPELESS and problem.stable(unmoved):
            start = min(start, problem.at(unmoved), key=_chi2)
        point = minimise(problem, start, pinned=i, tolerance=_ROUGH, most_steps=_QUICK_STEPS)
        self.spent += 1 + point.steps
        # Any fit that is well below the threshold proves its point, converged or not.
        goal = top - self.threshold / 4
        if goal < point.chi2 < top + _HOPELESS:
            steps = max(self.effort // 4, _QUICK_STEPS)
            point = minimise(problem, point, pinned=i, tolerance=_FINE, most_steps=steps, goal=goal)
            self.spent += point.steps
        return point

    def _bracket(self, inner: Point, outer: Point, i: int) -> tuple[Point, Point]:
        """Close in on the threshold by false position.

        When that works badly, the two points may lie in different valleys, so each is refitted
        from the other. If the outer one then falls below the threshold, the profile goes on.
        """
        for attempt in range(_MOST_REFINEMENTS):
            point = self._refit(inner, i, self._between(inner, outer, i))
            if not np.isfinite(miss := self._miss(point)):
                break
            inner, outer = (point, outer) if miss <= 0 else (inner, point)
            if abs(miss) < _CROSSING_ERROR or self.spent > self.effort:
                break
            if attempt or abs(miss) > _VALLEY_GAP:
                outer = min(outer, self._refit(inner, i, outer.x[i]), key=_chi2)
                if self._miss(outer) <= 0:
                    break
                inner = min(inner, self._refit(outer, i, inner.x[i]), key=_chi2)
        return inner, outer

    def _between(self, inner: Point, outer: Point, i: int) -> float:
        low, high = self._miss(inner), self._miss(outer)
        return float(inner.x[i] + (outer.x[i] - inner.x[i]) * low / (low - high))

    def _miss(self, point: Point) -> float:
        """The height above the threshold."""
        return math.sqrt(max(point.chi2 - self.least, 0.0)) - math.sqrt(self.threshold)


def _chi2(point: Point | Stop) -> float:
    return point.chi2


def _first_step(problem: Problem, point: Point, i: int) -> float:
    """The step that would give the wanted rise if the model were linear."""
    jacobian = point.table[:, 1:] * problem.units
    others = np.delete(jacobian, i, axis=1)
    own = jacobian[:, i] - others @ np.linalg.lstsq(others, jacobian[:, i])[0]
    slope = float(np.linalg.norm(own)) * math.hypot(1, point.x[i])
    return _RISE / max(slope, 4 * _RISE / _LONGEST_STEP)
