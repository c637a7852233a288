"""Weighted least squares by Levenberg-Marquardt, with steps that can reach infinity.

When a region follows its inputs faster than the data can resolve, all the parameters of its
equation grow together, and the best fit lies at infinity. Divided by their joint size, they stay
finite while the region's time constant falls to 0. Steps are straight in those homogeneous
coordinates, so such a fit takes a few steps instead of crawling along a ray.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidsconn.models.dcm.forward import Forward
from bidsconn.models.dcm.noise import Weights
from bidsconn.models.dcm.stability import Stability
from bidsconn.timeseries import Array

_DIVERGED = 1e30
_LIGHT_DAMPING = 0.1
_MOST_CORRECTIONS = 8
_LIMIT_ERROR, _NEAR_LIMIT = 1e-3, 0.2


class Point(NamedTuple):
    """Parameters in natural units. ``table`` is the weighted residual, then the Jacobian."""

    x: Array
    chi2: float
    table: Array
    converged: bool = True
    steps: int = 0


def diverged(x: Array) -> Point:
    """A point beyond the limit of stability, which is not evaluated."""
    return Point(x, np.inf, np.zeros((0, 0)))


@dataclass(frozen=True, eq=False)
class Problem:
    """The chi-square of a model as a function of its free parameters.

    Attributes
    ----------
    data : (regions, volumes) array
    units : (free,) array
        The natural unit of each parameter, which makes the search blind to the data's scale.
    fixed
        The values of the other parameters.
    equations : (regions, free) array
        1 where the parameter is in that region's equation.
    """

    forward: Forward
    stability: Stability
    data: Array
    weights: Weights
    units: Array
    fixed: Array
    equations: Array

    @property
    def horizon(self) -> float:
        """The size at which a profile that is still below the threshold counts as open."""
        return 50.0 if self.forward.exact else 20.0

    @property
    def infinity(self) -> float:
        """The joint size of one equation's parameters that stands for infinity.

        Runge-Kutta steps get dearer as rates grow, whereas the exact solution hardly does.
        """
        return 1e3 if self.forward.exact else 60.0

    def theta(self, x: Array) -> Array:
        """All the parameters, in the model's units."""
        return np.concatenate([x * self.units, self.fixed])

    def stable(self, x: Array) -> bool:
        """Whether the parameters are within the limit of stability."""
        return bool(self.stability.excess(self.theta(x)).max() <= _LIMIT_ERROR)

    def predict(self, x: Array) -> Array:
        """(regions, volumes, 1 + free): the prediction and its derivatives."""
        return self.forward(self.theta(x))

    def at(self, x: Array) -> Point:
        """Evaluate. The chi-square of a model that diverges is infinite."""
        with np.errstate(all="ignore"):
            table = self.predict(x)
            table[:, :, 0] = self.data - table[:, :, 0]
            table = self.weights(table)
            sound = np.vdot(table, table) * self.units.max() ** 2 < _DIVERGED**2
            chi2 = float(table[:, 0] @ table[:, 0])
        return Point(x, chi2 if sound and chi2 < _DIVERGED else np.inf, table)

    def escaped(self, x: Array) -> np.ndarray:
        """Flags for the parameters whose equation has run off to infinity."""
        return np.asarray(self.equations @ x**2 @ self.equations > (0.8 * self.infinity) ** 2)


class _Path(NamedTuple):
    """Where steps start, and for each equation the direction in which they bend to infinity."""

    origin: Array
    bending: Array


class Chart:
    """Homogeneous coordinates around a point, in which one parameter may be pinned."""

    def __init__(self, problem: Problem, point: Point, pinned: int | None) -> None:
        self._problem, self._point, self._pinned = problem, point, pinned
        self._moving = np.arange(len(point.x)) != pinned
        equations, x = problem.equations, point.x * self._moving
        base = np.sqrt(1 + equations @ (point.x - x) ** 2)
        size = np.sqrt(base**2 + equations @ x**2)
        rays = equations * x
        stretch = size / (base * (size + base))
        self._basis = np.diag(size @ equations * self._moving) + rays.T * stretch @ rays
        self._outward = rays / base[:, None]
        self._room = np.maximum(1 - size / problem.infinity, 0.0)
        self._jacobian = point.table[:, 1:] @ (problem.units[:, None] * self._basis)
        self.curvature = self._jacobian.T @ self._jacobian
        self.gradient = point.table[:, 0] @ self._jacobian

    def descend(self, damping: float) -> tuple[Array, Array] | None:
        """The damped Gauss-Newton step and its end; None when none within the limits was found."""
        return self._step(self.gradient, damping, _Path(self._point.x, self._outward))

    def follow(self, value: float) -> Array | None:
        """A first guess at the best parameters when the pinned one is moved to ``value``."""
        problem, pinned, x = self._problem, self._pinned, self._point.x
        assert pinned is not None
        shift = self._point.table[:, 1 + pinned] * problem.units[pinned] * (value - x[pinned])
        # Its own equation grows along with the pinned parameter, which is a straight line in x.
        bending = self._outward * (1 - problem.equations[:, [pinned]])
        path = _Path(np.where(self._moving, x, value), bending)
        found = self._step(-shift @ self._jacobian, _LIGHT_DAMPING, path)
        return None if found is None else found[1]

    def _step(self, gradient: Array, damping: float, path: _Path) -> tuple[Array, Array] | None:
        floor = 1e-14 * self.curvature.trace()
        damped = self.curvature + (damping + floor) * np.eye(len(gradient))
        step = _constrained(damped, gradient, self._outward, self._room)
        if self._problem.stable(x := self._end(path, step)):
            return step, x
        # Slide along the limit: as it lies here if this point is on it, else where the step met it.
        for guess in (0 * step, step):
            if (on_limit := self._pulled_back(path, guess, damped)) is not None:
                normals, room = self._limit(path, on_limit)
                if len(room):
                    break
        else:
            return None
        limits = np.vstack([self._outward, normals]), np.r_[self._room, room + normals @ on_limit]
        slid = self._pulled_back(path, _constrained(damped, gradient, *limits), damped)
        return None if slid is None else (slid, self._end(path, slid))

    def _pulled_back(self, path: _Path, step: Array, damped: Array) -> Array | None:
        """The nearest stable step. It turns the equations; shrinking them would never get there."""
        stiff = damped + damped.trace() * self._outward.T @ self._outward
        for _ in range(_MOST_CORRECTIONS):
            if self._problem.stable(self._end(path, step)):
                return step
            step = step + _constrained(stiff, 0 * step, *self._limit(path, step))
        return None

    def _limit(self, path: _Path, step: Array) -> tuple[Array, Array]:
        """Normals of the nearby limits of stability at the end of a step, and the room to them."""
        problem, x = self._problem, self._end(path, step)
        excess, slopes = problem.stability.linearised(problem.theta(x))
        near = excess > -_NEAR_LIMIT
        turning = self._basis + (x - path.origin)[:, None] * (problem.equations.T @ path.bending)
        normals = slopes[near, : len(x)] * problem.units / self._left(path, step) @ turning
        return normals, -excess[near]

    def _end(self, path: _Path, step: Array) -> Array:
        equations = self._problem.equations
        x = path.origin + self._basis @ step / self._left(path, step)
        # A step along the edge of infinity ends a little outside; keep that from adding up.
        excess = np.sqrt(equations @ (x * self._moving) ** 2) / (4 * self._problem.infinity)
        return np.where(self._moving, x / (np.maximum(excess, 1.0) @ equations), x)

    def _left(self, path: _Path, step: Array) -> Array:
        """For each parameter, the share of its region's time constant that a step leaves."""
        share = np.maximum(1 - path.bending @ step, 0.5 / self._problem.infinity)
        return share @ self._problem.equations


def _constrained(curvature: Array, gradient: Array, normals: Array, room: Array) -> Array:
    """Minimise a quadratic subject to ``normals @ step <= room``, by an active set."""
    solved = np.linalg.solve(curvature, np.column_stack([gradient, normals.T]))
    free, pulls = solved[:, 0], solved[:, 1:]
    over, held = normals @ free - room, np.zeros(len(room), bool)
    if not (over > 0).any():
        return np.asarray(free, np.float64)
    coupling, forces = normals @ pulls, np.zeros(len(room))
    scale = np.sqrt(np.maximum(coupling.diagonal(), 1e-300))
    over, coupling = over / scale, coupling / np.outer(scale, scale) + 1e-10 * np.eye(len(room))
    for _ in range(4 * len(room)):
        left = np.where(held, 0.0, over - coupling @ forces)
        if forces.min() < 0:
            held[forces.argmin()] = False
        elif left.max() > 1e-9 and scale[left.argmax()] > 1e-100:
            held[left.argmax()] = True
        else:
            break
        forces[:] = 0
        forces[held] = np.linalg.solve(coupling[np.ix_(held, held)], over[held])
    return free - pulls @ (forces / scale)


def minimise(
    problem: Problem,
    point: Point,
    *,
    pinned: int | None = None,
    tolerance: float,
    most_steps: int = 100,
    damping: float = _LIGHT_DAMPING,
    goal: float = 0.0,
) -> Point:
    """Descend until a step promises less than ``tolerance``, or chi-square is below ``goal``."""
    if not np.isfinite(point.chi2):
        return point
    chart, easing = Chart(problem, point, pinned), True
    for steps in range(most_steps):
        if point.chi2 < goal or damping > _DIVERGED:
            return point._replace(converged=False, steps=steps)
        if (found := chart.descend(damping)) is None:
            damping, easing = 10 * damping, False
            continue
        step, x = found
        bend = step @ chart.curvature @ step
        promised = 2 * chart.gradient @ step - bend
        if promised < -tolerance:
            damping, easing = 10 * damping, False
            continue
        if promised < tolerance:
            if damping <= _LIGHT_DAMPING or not easing:
                return point._replace(converged=True, steps=steps)
            damping /= 10  # a small promise may be due to damping that is no longer needed
            continue
        trial = problem.at(x)
        kept = (point.chi2 - trial.chi2) / promised
        easing = kept > 0.75
        if kept > 0:
            point, chart = trial, Chart(problem, trial, pinned)
        if easing:
            damping = max(damping / 4, _LIGHT_DAMPING / 100)
        elif kept < 0.25:
            halving = promised / (step @ step)  # about the damping that halves this step
            damping = max(2 * damping, halving if kept < 0 else halving / 2)
    return point._replace(converged=False, steps=most_steps)
