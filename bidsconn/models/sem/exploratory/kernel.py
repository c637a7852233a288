"""Compiled fits of many submodels, on the engine's kernels.

The likelihood splits by strongly connected component: the paths into one component are estimated
apart from all others. Submodels share components, so each distinct one is fitted once.

A feedback loop often has several optima, and Newton steps from least squares find only the nearest.
So several more starts climb by block coordinate ascent (Drton, Fox and Wang 2019), whose steps are
cheap and can pass through infinite path weights. The engine then finishes the best of them.
"""

import numpy as np

from bidsconn._jit import kernel
from bidsconn.models.sem.exploratory.base import Masks
from bidsconn.models.sem.kernel import (
    CONVERGED,
    NOT_CONVERGED,
    UNIDENTIFIED,
    implied_covariance,
    inverse_among,
    path_covariance,
    solve_paths,
    total_effects,
)
from bidsconn.timeseries import Array

_STARTS = 6
_SWEEPS = 12
_SETTLED = 1e-4  # relative gain of a sweep at which a start has shown where it leads
_SAME_OPTIMUM = 0.1
_TIED = 1e-9
_STRETCH = 12  # Newton steps between looks for paths that run away
_FAR = 8.0
_JUMPS = 2
_IRRATIONAL = 0.7548776662  # its multiples fill the unit interval evenly


@kernel
def component_keys(masks: Masks, p: int, sources: Masks, targets: Masks) -> Masks:
    """(models, regions): for each region, the mask of the model's paths into its component."""
    keys = np.zeros((len(masks), p), np.int64)
    reaches, into = np.zeros(p, np.int64), np.zeros(p, np.int64)
    for n in range(len(masks)):
        for i in range(p):
            reaches[i], into[i] = 1 << i, 0
        for a in range(len(sources)):
            held = masks[n] >> a & 1
            reaches[sources[a]] |= held << targets[a]
            into[targets[a]] |= held << a
        for k in range(p):
            for i in range(p):
                reaches[i] |= reaches[k] * (reaches[i] >> k & 1)
        for i in range(p):
            for j in range(p):
                keys[n, i] |= into[j] * (reaches[i] == reaches[j])
    return keys


@kernel
def _climb(
    precision: Array, support: Masks, sizes: Masks, rows: Array, sweeps: int, work: Array
) -> float:
    """Improve the ``rows`` of M = I - B in turn, each in closed form; returns |det M|.

    Scaled to residuals of variance 1, the rows maximise |det M|. That is linear in row i, with
    coefficients c in column i of inv(M), so the best row is proportional to ``precision[i] @ c``.
    Row i has entries at ``support[i, :sizes[i]]``. Sweep 0 only enters the starting rows.
    """
    k = len(sizes)  # work[i] is column i of inv(M)
    for i in range(k):
        for j in range(k):
            work[i, j] = 1.0 if i == j else 0.0
    det = 1.0
    for turn in range(sweeps + 1):
        before = det
        for i in range(k):
            size, ratio = sizes[i], 0.0
            for a in range(size):
                if turn:
                    value = 0.0
                    for b in range(size):
                        value += precision[i, a, b] * work[i, support[i, b]]
                    rows[i, a] = value
                ratio += rows[i, a] * work[i, support[i, a]]
            inverse = 1 / ratio
            for j in range(k):
                if j != i:
                    factor = 0.0
                    for a in range(size):
                        factor += rows[i, a] * work[j, support[i, a]]
                    factor *= inverse
                    for h in range(k):
                        work[j, h] -= factor * work[i, h]
            scale = np.sqrt(inverse) if turn else inverse
            for h in range(k):
                work[i, h] *= scale
            det /= abs(scale)
        if turn > 1 and det < before * (1 + _SETTLED):
            break
    return det


@kernel
def _scout(r: Array, k: int, sources: Masks, targets: Masks, sweeps: int) -> Array:
    """The paths of the loop where the best of several starts leads."""
    count = len(sources)
    precision, support = np.zeros((k, k, k)), np.zeros((k, k), np.int64)
    sizes, slot = np.zeros(k, np.int64), np.zeros(count, np.int64)
    column = np.zeros(count + 1, np.int64)
    for i in range(k):
        column[0], size = i, 1
        for outside in range(2):
            sizes[i] = size
            for a in range(count):
                if targets[a] == i and (sources[a] >= k) == outside:
                    column[size], slot[a] = sources[a], size
                    size += 1
        block = inverse_among(r, column[:size])
        for a in range(sizes[i]):
            support[i, a] = column[a]
            for b in range(sizes[i]):
                precision[i, a, b] = block[a, b]

    found, rows, work = np.zeros(count), np.zeros((k, k)), np.zeros((k, k))
    highest = 0.0
    for start in range(_STARTS):
        for i in range(k):
            rows[i, 0] = 1.0
        for a in range(count):
            if sources[a] < k:
                scattered = 6 * (_IRRATIONAL * (a + 1) * (start + a + 1) % 1) - 3
                aligned = 2.1 + 0.1 * a if r[sources[a], targets[a]] > 0 else -2.1 - 0.1 * a
                weight = 0.0 if start == 0 else aligned if start == 1 else scattered
                rows[targets[a], slot[a]] = -weight
        det = _climb(precision, support, sizes, rows, sweeps, work)
        if det > highest * (1 + _SETTLED):
            highest = det
            for a in range(count):
                if sources[a] < k:
                    found[a] = -rows[targets[a], slot[a]] / rows[targets[a], 0]
    return found


@kernel
def _deviance(sources: Masks, targets: Masks, beta: Array, psi: Array) -> float:
    """The fit function, less a constant of the sample."""
    value = -2 * total_effects(sources, targets, beta, np.zeros((len(psi), len(psi))))
    for i in range(len(psi)):
        value += np.log(psi[i])
    return value


@kernel
def _identifiable(r: Array, k: int, sources: Masks, targets: Masks) -> bool:
    """Whether arbitrary weights are identified. If not, none are, and no fit need be tried."""
    beta, psi, total = np.zeros(len(sources)), np.zeros(k), np.zeros((k, k))
    for a in range(len(beta)):
        beta[a] = (0.35 + 0.5 * (_IRRATIONAL * (a + 1) ** 2 % 1)) * (1 if a % 3 else -1)
    for i in range(k):
        psi[i] = 0.5 + _IRRATIONAL * (i + 1) % 1
    total_effects(sources, targets, beta, total)
    sigma = implied_covariance(r, sources, targets, beta, psi, total)
    return path_covariance(sigma, sources, targets, psi, total)[0]


@kernel
def _extrapolated(
    r: Array, k: int, sources: Masks, targets: Masks, before: Array, beta: Array, psi: Array
) -> Array:
    """Go on from ``before`` through ``beta`` while the fit improves; damped steps are short."""
    lowest, trial = _deviance(sources, targets, beta, psi), beta.copy()
    for _ in range(_STRETCH):
        for a in range(len(beta)):
            trial[a] = 2 * beta[a] - before[a]
        # A literal 1 would make numba compile the solver a second time.
        _, further, psi = solve_paths(r, k, sources, targets, trial, np.int64(1))  # type: ignore[arg-type]
        value = _deviance(sources, targets, further, psi)
        if not value < lowest:
            break
        lowest, beta = value, further
    return beta


@kernel
def _descend(
    r: Array, k: int, sources: Masks, targets: Masks, start: Array, max_iterations: int
) -> tuple[int, Array, Array]:
    """The engine's Newton steps, helped past infinity.

    The likelihood is smooth where a region's paths grow without bound and come back with their
    signs reversed, but Newton steps only crawl towards that point. So they jump across it. Paths
    that run away again after the jumps have their optimum at infinity.
    """
    left, jumps = max_iterations, 0
    while True:
        status, beta, psi = solve_paths(r, k, sources, targets, start, min(_STRETCH, left))
        left -= _STRETCH
        if status != NOT_CONVERGED or left <= 0:
            return status, beta, psi
        if len(start):
            beta = _extrapolated(r, k, sources, targets, start, beta, psi)
        start, far = beta, 0
        for a in range(len(beta)):
            if abs(beta[a]) > _FAR * 4**jumps:
                far |= 1 << targets[a]
        if far and jumps == _JUMPS:
            return status, beta, psi
        jumps += far != 0
        for a in range(len(beta)):
            if far >> targets[a] & 1:
                start[a] = -beta[a]


@kernel
def _best_optimum(
    r: Array, k: int, sources: Masks, targets: Masks, max_iterations: int
) -> tuple[int, Array, Array]:
    """Fit the component of the first k variables. Of two equal optima, that with weaker paths."""
    if k > 1 and not _identifiable(r, k, sources, targets):
        return UNIDENTIFIED, np.zeros(len(sources)), np.zeros(k)
    status, beta, psi = _descend(r, k, sources, targets, np.zeros(0), max_iterations)
    if k == 1:
        return status, beta, psi
    start, distance = _scout(r, k, sources, targets, min(_SWEEPS, max_iterations)), 0.0
    for a in range(len(beta)):
        if sources[a] < k:
            distance = max(distance, abs(start[a] - beta[a]))
    if status == CONVERGED and distance < _SAME_OPTIMUM:
        return status, beta, psi
    steps, reached = min(_STRETCH, max_iterations), _deviance(sources, targets, beta, psi)
    code, other, other_psi = solve_paths(r, k, sources, targets, start, steps)
    if code == NOT_CONVERGED and _deviance(sources, targets, other, other_psi) < reached:
        code, other, other_psi = _descend(r, k, sources, targets, other, max_iterations - steps)
    gain = reached - _deviance(sources, targets, other, other_psi)
    weaker = 0.0
    for a in range(len(beta)):
        weaker += beta[a] ** 2 - other[a] ** 2
    better = gain > _TIED or (gain > -_TIED and weaker > 0)
    if code == CONVERGED and (status != CONVERGED or better):
        return code, other, other_psi
    return status, beta, psi


@kernel
def fit_components(
    keys: Masks, r: Array, sources: Masks, targets: Masks, max_iterations: int
) -> tuple[Masks, Array, Array]:
    """Status, (keys, paths) estimates and (keys, regions) residual variances of components."""
    p, m = len(r), len(sources)
    status = np.zeros(len(keys), np.int64)
    beta, psi = np.zeros((len(keys), m)), np.zeros((len(keys), p))
    place, order, paths = np.zeros(p, np.int64), np.zeros(p, np.int64), np.zeros(m, np.int64)
    own_sources, own_targets, own_r = np.zeros(m, np.int64), np.zeros(m, np.int64), r.copy()
    for n in range(len(keys)):
        count = members = placed = k = 0
        for a in range(m):
            if keys[n] >> a & 1:
                paths[count] = a
                members |= 1 << targets[a]
                count += 1
        for outside in range(2):
            k = placed
            for i in range(p):
                if (members >> i & 1) != outside:
                    place[i], order[placed] = placed, i
                    placed += 1
        for i in range(p):
            psi[n, i] = 1.0
            for j in range(p):
                own_r[i, j] = r[order[i], order[j]]
        for a in range(count):
            own_sources[a], own_targets[a] = place[sources[paths[a]]], place[targets[paths[a]]]
        if count:
            status[n], estimates, residual = _best_optimum(
                own_r, k, own_sources[:count], own_targets[:count], max_iterations
            )
            for a in range(count):
                beta[n, paths[a]] = estimates[a]
            for i in range(k):
                psi[n, order[i]] = residual[i]
    return status, beta, psi


@kernel
def refit(
    samples: Array, sources: Masks, targets: Masks, start: Array, max_iterations: int
) -> tuple[Masks, Array, Array, Array]:
    """One model on (samples, p, p) matrices, from ``start``: status, beta, psi and deviance."""
    count, p = samples.shape[:2]
    status, deviance = np.zeros(count, np.int64), np.zeros(count)
    beta, psi = np.zeros((count, len(sources))), np.zeros((count, p))
    for n in range(count):
        status[n], paths, residual = solve_paths(
            samples[n], p, sources, targets, start, max_iterations
        )
        deviance[n] = _deviance(sources, targets, paths, residual)
        for a in range(len(paths)):
            beta[n, a] = paths[a]
        for i in range(p):
            psi[n, i] = residual[i]
    return status, beta, psi, deviance


@kernel
def describe(
    masks: Masks, sources: Masks, targets: Masks, status: Masks, beta: Array, psi: Array
) -> tuple[Array, Array]:
    """Implied covariances and three figures of the converged models; marks the unidentified.

    The figures are the deviance, the least squared t of a path and the greatest of a Psi, all for
    a multiplier of 1.
    """
    count, p = psi.shape
    sigma, figures = np.zeros((count, p, p)), np.zeros((count, 3))
    all_sources, all_targets = sources.copy(), targets.copy()
    all_beta, total, blank = np.zeros(len(sources)), np.zeros((p, p)), np.zeros((p, p))
    for n in range(count):
        if status[n] != CONVERGED:
            continue
        size = active = 0
        for a in range(len(sources)):
            all_sources[size], all_targets[size], all_beta[size] = (
                sources[a],
                targets[a],
                beta[n, a],
            )
            held = masks[n] >> a & 1
            active |= held << sources[a] | held << targets[a]
            size += held
        s, t, b = all_sources[:size], all_targets[:size], all_beta[:size]
        deviance = -2 * total_effects(s, t, b, total)
        implied = implied_covariance(blank, s, t, b, psi[n], total)
        identified, covariance = path_covariance(implied, s, t, psi[n], total)
        if not identified:
            status[n] = UNIDENTIFIED
            continue
        weakest, tightest, product = np.inf, np.inf, 1.0
        for a in range(size):
            weakest = min(weakest, b[a] ** 2 / covariance[a, a])
        for i in range(p):
            product *= psi[n, i]
            variance = 2.0  # of log psi; a loop through the region adds to it
            for a in range(size):
                if t[a] == i and total[s[a], i] != 0.0:
                    for c in range(size):
                        if t[c] == i:
                            variance += 4 * total[s[a], i] * covariance[a, c] * total[s[c], i]
            if active >> i & 1:
                tightest = min(tightest, variance)
            for j in range(p):
                sigma[n, i, j] = implied[i, j]
        figures[n, 0], figures[n, 1] = deviance + np.log(product), weakest
        figures[n, 2] = 1 / tightest
    return sigma, figures
