"""Compiled maximum likelihood for path models with uncorrelated residuals.

Every kernel takes a (q, q) correlation matrix ``r`` whose first ``p`` variables are endogenous,
and the paths as two int64 arrays, ``sources`` and ``targets``. With B[i, j] the path from j to i,
M = I - B and psi_i = (M r M')_ii, the estimates maximise

    log|det M| - 1/2 sum_i log psi_i.

``total`` is the endogenous block of the inverse of M, so ``total[j, i]`` is the effect of i on j.
All kernels can be called from other kernels. They check no argument; the engine does.
"""

import numpy as np
from numpy.typing import NDArray

from bidsconn._jit import kernel
from bidsconn.timeseries import Array

Indices = NDArray[np.int64]

CONVERGED, NOT_CONVERGED, UNIDENTIFIED = 0, 1, 2

_GRADIENT = 1e-9  # convergence, in units of the square root of a path's information
_RUNAWAY = 1e3  # a standardised path this large is on its way to infinity
_INFLATION = 1e7  # a path whose variance the others inflate this much is not identified
_PIVOT = 1e-12
_ALIASED = 6e-6  # share of its information that a candidate must keep beside the free paths


@kernel
def sweep(a: Array, k: int) -> None:
    """Gauss-Jordan step on pivot ``k``, in place. Sweeping every pivot inverts ``a``."""
    scale = 1.0 / a[k, k]
    pivot_row = a[k]
    pivot_row[k] = 1.0
    for j in range(len(a)):
        pivot_row[j] *= scale
    for i in range(len(a)):
        factor = a[i, k]
        if i != k and factor != 0.0:
            row = a[i]
            row[k] = 0.0
            for j in range(len(a)):
                row[j] -= factor * pivot_row[j]


@kernel
def inverse_among(r: Array, variables: Indices) -> Array:
    """The inverse of the correlation matrix of some of the variables."""
    block = np.zeros((len(variables), len(variables)))
    for a in range(len(variables)):
        for b in range(len(variables)):
            block[a, b] = r[variables[a], variables[b]]
    for a in range(len(variables)):
        sweep(block, a)
    return block


@kernel
def invert_information(a: Array, scale: Array) -> bool:
    """Invert ``a`` in place; False unless it is safely positive definite.

    ``scale`` is the information that each parameter would have alone.
    """
    for k in range(len(a)):
        if not a[k, k] > _PIVOT * scale[k]:
            return False
        sweep(a, k)
    worst = 0.0
    for k in range(len(a)):
        worst = max(worst, a[k, k] * scale[k])
    return worst < _INFLATION


@kernel
def _cholesky(a: Array, scale: Array, damping: float, factor: Array) -> bool:
    """Factor ``a + damping diag(scale)``; False unless it is safely positive definite.

    The lower triangle of ``factor`` gets the result, with its diagonal inverted.
    """
    for i in range(len(a)):
        pivot = a[i, i] + damping * scale[i]
        for j in range(i):
            value = a[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value = value * factor[j, j]
            pivot -= value * value
        if not pivot * _INFLATION > scale[i]:
            return False
        factor[i, i] = 1 / np.sqrt(pivot)
    return True


@kernel
def _solve(factor: Array, right: Array, out: Array) -> None:
    """Solve with a factor from :func:`_cholesky`."""
    for i in range(len(out)):
        value = right[i]
        for k in range(i):
            value -= factor[i, k] * out[k]
        out[i] = value * factor[i, i]
    for i in range(len(out) - 1, -1, -1):
        value = out[i]
        for k in range(i + 1, len(out)):
            value -= factor[k, i] * out[k]
        out[i] = value * factor[i, i]


@kernel
def total_effects(sources: Indices, targets: Indices, beta: Array, total: Array) -> float:
    """Fill the (p, p) ``total`` and return log|det M|, which is -inf when M is singular."""
    p = len(total)
    work = np.zeros((p, 2 * p))
    for i in range(p):
        work[i, i] = work[i, p + i] = 1.0
    for a in range(len(beta)):
        if sources[a] < p:
            work[targets[a], sources[a]] = -beta[a]
    log_det = 0.0
    for k in range(p):
        best = k
        if abs(work[k, k]) < 0.1:  # swapping rows only at need keeps structural zeros exact
            for i in range(k + 1, p):
                if abs(work[i, k]) > abs(work[best, k]):
                    best = i
        pivot = work[best, k]
        if pivot == 0.0:
            return -np.inf
        log_det += np.log(abs(pivot))
        inverse = 1 / pivot
        for j in range(2 * p):
            value = work[best, j] * inverse
            work[best, j] = work[k, j]
            work[k, j] = value
        for i in range(p):
            factor = work[i, k]
            if i != k and factor != 0.0:
                for j in range(k, 2 * p):
                    work[i, j] -= factor * work[k, j]
    for i in range(p):
        for j in range(p):
            total[i, j] = work[i, p + j]
    return log_det


@kernel
def on_cycle(p: int, sources: Indices, targets: Indices) -> NDArray[np.bool_]:
    """Flags for the paths that are part of a feedback loop."""
    reaches = np.zeros((p, p), np.bool_)
    for a in range(len(sources)):
        if sources[a] < p:
            reaches[sources[a], targets[a]] = True
    for k in range(p):
        for i in range(p):
            if reaches[i, k]:
                for j in range(p):
                    reaches[i, j] |= reaches[k, j]
    flags = np.zeros(len(sources), np.bool_)
    for a in range(len(sources)):
        flags[a] = sources[a] < p and reaches[targets[a], sources[a]]
    return flags


@kernel
def _newton(
    variance: Array,
    link: Array,
    cross: Array,
    sources: Indices,
    targets: Indices,
    beta: Array,
    psi: Array,
    max_iterations: int,
) -> int:
    """Damped Newton steps with step halving on the paths of feedback loops.

    Given a target's other parents, ``variance`` is its variance, ``link`` its covariance with a
    path's source, and ``cross`` the covariance of the sources of two of its paths.
    """
    m, p = len(beta), len(psi)
    total, hessian, factor = np.zeros((p, p)), np.zeros((m, m)), np.zeros((m, m))
    trial, step, slope = np.zeros(m), np.zeros(m), np.zeros(m)
    gradient, scale = np.zeros(m), np.zeros(m)
    best, gain, length, iterations = -np.inf, np.inf, 1.0, 0
    while length > 1e-12:
        for i in range(p):
            psi[i] = variance[i]
        for a in range(m):
            trial[a] = beta[a] + length * step[a]
        for a in range(m):
            slope[a] = link[a]
            for b in range(m):
                slope[a] -= cross[a, b] * trial[b]
            psi[targets[a]] -= trial[a] * (link[a] + slope[a])
        value = total_effects(sources, targets, trial, total)
        for i in range(p):
            value -= 0.5 * np.log(psi[i])
        if not (np.isfinite(value) and (value > best or gain < 1e-9)):  # less is rounding
            length /= 2
            continue

        best, length, steepest = value, 1.0, 0.0
        for a in range(m):
            beta[a] = trial[a]
            if abs(beta[a]) > _RUNAWAY:
                return NOT_CONVERGED
            slope[a] /= psi[targets[a]]
            scale[a] = cross[a, a] / psi[targets[a]]
            gradient[a] = slope[a] - total[sources[a], targets[a]]
            steepest = max(steepest, abs(gradient[a]) / np.sqrt(scale[a]))
        for a in range(m):
            for b in range(a + 1):
                entry = total[sources[a], targets[b]] * total[sources[b], targets[a]]
                if targets[a] == targets[b]:
                    entry += cross[a, b] / psi[targets[a]] - 2 * slope[a] * slope[b]
                hessian[a, b] = hessian[b, a] = entry
        damping = 0.0
        while not _cholesky(hessian, scale, damping, factor):
            if damping > 1e12:
                return NOT_CONVERGED
            damping = max(8 * damping, 1e-3)
        if steepest < _GRADIENT:
            identified = damping == 0.0 and invert_information(hessian, scale)
            return CONVERGED if identified else UNIDENTIFIED
        if iterations == max_iterations:
            break
        iterations += 1
        gain, longest = 0.0, 0.0
        _solve(factor, gradient, step)
        for a in range(m):
            gain += step[a] * gradient[a]
            longest = max(longest, abs(step[a]) / (1 + abs(beta[a])))
        length = min(1.0, 1 / longest)  # a long jump can land beyond det M = 0
    return NOT_CONVERGED


@kernel
def solve_paths(
    r: Array, p: int, sources: Indices, targets: Indices, start: Array, max_iterations: int
) -> tuple[int, Array, Array]:
    """Estimate the paths. Returns the status, ``beta`` (paths,) and ``psi`` (p,).

    A path outside every loop is least squares given the others, so only loops are iterated on.
    They begin at ``start`` (paths,), or at least squares when ``start`` is empty. A loop can have
    several optima. The numbers mean nothing unless the status is CONVERGED.
    """
    count = len(sources)
    looped = on_cycle(p, sources, targets)
    slot, m = np.zeros(count, np.int64), 0
    for a in range(count):
        slot[a] = m
        m += looped[a]
    loop_sources, loop_targets = np.zeros(m, np.int64), np.zeros(m, np.int64)
    link, loop_beta, cross = np.zeros(m), np.zeros(m), np.zeros((m, m))
    beta, shift = np.zeros(count), np.zeros((count, m))
    variance, psi = np.zeros(p), np.zeros(p)
    own, column = np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    for i in range(p):
        size = outside = 0
        for in_loop in range(2):
            outside = size
            for a in range(count):
                if targets[a] == i and looped[a] == in_loop:
                    own[size], column[size] = a, sources[a]
                    size += 1
        column[size] = i
        work = np.zeros((size + 1, size + 1))
        for j in range(size + 1):
            for k in range(size + 1):
                work[j, k] = r[column[j], column[k]]
        for k in range(outside):
            sweep(work, k)
        variance[i] = psi[i] = work[size, size]
        for j in range(size):
            a = own[j]
            if j < outside:
                beta[a] = work[j, size]
            else:
                loop_sources[slot[a]], loop_targets[slot[a]] = sources[a], i
                link[slot[a]] = work[j, size]
            for k in range(outside, size):
                if j < outside:
                    shift[a, slot[own[k]]] = work[j, k]
                else:
                    cross[slot[a], slot[own[k]]] = work[j, k]
        for k in range(outside, size):
            sweep(work, k)
        for k in range(outside, size):
            loop_beta[slot[own[k]]] = start[own[k]] if len(start) else work[k, size]
    if m == 0:
        return CONVERGED, beta, psi
    status = _newton(
        variance, link, cross, loop_sources, loop_targets, loop_beta, psi, max_iterations
    )
    for a in range(count):
        if looped[a]:
            beta[a] = loop_beta[slot[a]]
        for b in range(m):
            beta[a] -= shift[a, b] * loop_beta[b]
    return status, beta, psi


@kernel
def implied_covariance(
    r: Array, sources: Indices, targets: Indices, beta: Array, psi: Array, total: Array
) -> Array:
    """The (q, q) covariance that the model implies; the exogenous block is that of ``r``."""
    p, q = len(psi), len(r)
    sigma = r.copy()
    # Row i of ``inflow``: covariance with every variable of what enters i from outside the block.
    inflow = np.zeros((p, q))
    for first, last in ((p, q), (0, p)):
        for a in range(len(beta)):
            if sources[a] >= p:
                for j in range(first, last):
                    inflow[targets[a], j] += beta[a] * sigma[sources[a], j]
        for i in range(p):
            for j in range(first, last):
                sigma[i, j] = 0.0
                if j < p:
                    inflow[i, j] += psi[i] * total[j, i]
        for i in range(p):
            for k in range(p):
                if total[i, k] != 0.0:
                    for j in range(first, last):
                        sigma[i, j] += total[i, k] * inflow[k, j]
            for j in range(max(first, p), last):
                sigma[j, i] = sigma[i, j]
    return sigma


@kernel(inline="always")
def _information(c: Array, psi: Array, total: Array, j: int, i: int, h: int, k: int) -> float:
    """Information shared by the paths j -> i and h -> k, with ``psi`` profiled out."""
    value = c[j, h] / psi[i] if i == k else 0.0
    if j < len(psi) and h < len(psi):
        value += total[j, k] * total[h, i] * (-1.0 if i == k else 1.0)
    return value


@kernel
def _by_target(p: int, sources: Indices, targets: Indices) -> tuple[Indices, Indices, Indices]:
    """The paths in order of target, those from outside first; and where each kind starts."""
    bounds, order = np.zeros(2 * p + 2, np.int64), np.empty(len(sources), np.int64)
    for a in range(len(sources)):
        bounds[2 * targets[a] + (sources[a] < p) + 2] += 1
    for kind in range(1, len(bounds)):
        bounds[kind] += bounds[kind - 1]
    for a in range(len(sources)):
        kind = 2 * targets[a] + (sources[a] < p) + 1
        order[bounds[kind]] = a
        bounds[kind] += 1
    return bounds[::2], bounds[1::2], order


@kernel
def _fill_covariance(
    covariance: Array,
    inverse: Array,
    inner: Indices,
    shift: Array,
    starts: Indices,
    middles: Indices,
    own: Indices,
) -> None:
    """Complete it from the ``inverse`` for the ``inner`` paths, with which the others ``shift``."""
    for m in range(len(inner)):
        row = covariance[inner[m]]
        for n in range(len(inner)):
            row[inner[n]] = inverse[m, n]
        for i in range(len(starts) - 1):
            for n in range(middles[i], starts[i + 1]):
                shared = row[own[n]]
                for k in range(starts[i], middles[i] if shared != 0.0 else 0):
                    row[own[k]] -= shift[own[k], n - middles[i]] * shared
    for i in range(len(starts) - 1):
        for k in range(starts[i], middles[i]):
            for n in range(middles[i], starts[i + 1]):
                changed, other = covariance[own[k]], covariance[own[n]]
                weight = shift[own[k], n - middles[i]]
                for b in range(len(changed)):
                    changed[b] -= weight * other[b]


@kernel
def path_covariance(
    c: Array, sources: Indices, targets: Indices, psi: Array, total: Array
) -> tuple[bool, Array]:
    """Whether the paths are identified, and N times the covariance of their estimates.

    ``c`` is the implied covariance for expected information, and ``r`` for observed.
    """
    p, count = len(psi), len(sources)
    slot, inner, size = np.zeros(count, np.int64), np.zeros(count, np.int64), 0
    for k in range(count):
        slot[k], inner[size] = size, k
        size += sources[k] < p
    inner, scale = inner[:size], np.zeros(size)
    information, covariance = np.empty((len(inner), len(inner))), np.zeros((count, count))
    for m, a in enumerate(inner):
        scale[m] = c[sources[a], sources[a]] / psi[targets[a]]
        for n, b in enumerate(inner):
            information[m, n] = _information(
                c, psi, total, sources[a], targets[a], sources[b], targets[b]
            )
    # A path from outside shares information only with those into its own target: sweep it there.
    starts, middles, own = _by_target(p, sources, targets)
    shift = np.zeros((count, p))
    for i in range(p):
        paths, outer = own[starts[i] : starts[i + 1]], middles[i] - starts[i]
        work = np.zeros((len(paths), len(paths)))
        for m, a in enumerate(paths):
            for n in range(len(paths) if m < outer else outer):
                work[m, n] = c[sources[a], sources[paths[n]]] / psi[i]
        for m in range(outer):
            if not work[m, m] > _PIVOT * c[sources[paths[m]], sources[paths[m]]] / psi[i]:
                return False, covariance
            sweep(work, m)
        for m, a in enumerate(paths):
            for n, b in enumerate(paths):
                if m < outer and n < outer:
                    covariance[a, b] = work[m, n]
                elif m < outer:
                    shift[a, n - outer] = work[m, n]
                elif n >= outer:
                    information[slot[a], slot[b]] += work[m, n]
    if not invert_information(information, scale):
        return False, covariance
    _fill_covariance(covariance, information, inner, shift, starts, middles, own)
    worst = 0.0
    for k in range(count):
        worst = max(worst, covariance[k, k] * c[sources[k], sources[k]] / psi[targets[k]])
    return worst < _INFLATION, covariance


@kernel
def _through_loops(
    i: int,
    paths: Indices,
    sources: Indices,
    targets: Indices,
    sigma: Array,
    psi: Array,
    effects: Array,
    covariance: Array,
    left: Array,
) -> None:
    """Correct the information ``left`` to each j -> i for its part in feedback loops.

    With a free path h -> k it shares ``effects[k, j] effects[i, h]``, negated where k is i. So the
    free paths can be summed by target first, for all j at once. ``paths`` are those into i.
    """
    p = len(psi)
    between, with_own = np.zeros((p, p)), np.zeros((len(paths), p))
    reached, weights, count = np.zeros(len(sources), np.int64), np.zeros(len(sources)), 0
    for a in range(len(sources)):
        if sources[a] < p and effects[i, sources[a]] != 0.0:
            reached[count] = a
            weights[count] = effects[i, sources[a]] * (-1 if targets[a] == i else 1)
            count += 1
    for m in range(count):
        a = reached[m]
        row, sums = covariance[a], between[targets[a]]
        for n in range(count):
            sums[targets[reached[n]]] += weights[m] * weights[n] * row[reached[n]]
        for n, b in enumerate(paths):
            with_own[n, targets[a]] += 2 * weights[m] * row[b] / psi[i]
    between[i, i] += 1.0  # the candidate's own share, effects[i, j] squared
    for k in range(p):
        for m in range(k + 1):
            weight = between[k, m] * (1 + (m < k))
            if weight != 0.0:
                for j in range(p):
                    left[j] -= weight * effects[k, j] * effects[m, j]
        for n, b in enumerate(paths):
            weight = with_own[n, k]
            if weight != 0.0:
                for j in range(p):
                    left[j] -= weight * effects[k, j] * sigma[sources[b], j]


@kernel
def score_tests(
    r: Array,
    sigma: Array,
    sources: Indices,
    targets: Indices,
    beta: Array,
    psi: Array,
    total: Array,
    covariance: Array,
) -> tuple[Array, Array]:
    """Modification index over N, and expected change, of every absent path: (q, p) each.

    They are NaN for a path that is free, or that would not be identified.
    """
    p, q, count = len(psi), len(r), len(beta)
    index, change = np.zeros((q, p)), np.zeros((q, p))
    starts, _, own = _by_target(p, sources, targets)
    effects = total.T.copy()
    score, left = np.empty(q), np.empty(q)
    for i in range(p):
        paths = own[starts[i] : starts[i + 1]]
        for j in range(q):
            score[j], left[j] = r[i, j], sigma[j, j] / psi[i]
        for m, a in enumerate(paths):
            seen, first = r[sources[a]], sigma[sources[a]]
            for j in range(q):
                score[j] -= beta[a] * seen[j]
            for n in range(m + 1):
                second = sigma[sources[paths[n]]]
                weight = covariance[a, paths[n]] * (1 + (n < m)) / psi[i] ** 2
                for j in range(q):
                    left[j] -= weight * first[j] * second[j]
        _through_loops(i, paths, sources, targets, sigma, psi, effects, covariance, left)
        for j in range(q):
            gradient = score[j] / psi[i] - (total[j, i] if j < p else 0.0)
            kept = left[j] if j != i and left[j] > _ALIASED * sigma[j, j] / psi[i] else np.nan
            index[j, i], change[j, i] = gradient * gradient / kept, gradient / kept
    for a in range(count):
        index[sources[a], targets[a]] = change[sources[a], targets[a]] = np.nan
    return index, change


@kernel
def given_parents(
    r: Array, p: int, sources: Indices, targets: Indices, of: Indices, into: Indices
) -> Array:
    """(pairs, q) weights that give the residual of each ``of`` on the parents of its ``into``."""
    weights, parents = np.zeros((len(of), len(r))), np.zeros(len(sources), np.int64)
    for i in range(p):
        size = 0
        for a in range(len(sources)):
            parents[size] = sources[a]
            size += targets[a] == i
        inverse = inverse_among(r, parents[:size])
        for pair in range(len(of)):
            if into[pair] == i:
                weights[pair, of[pair]] = 1.0
                for m in range(size):
                    for n in range(size):
                        weights[pair, parents[m]] -= inverse[m, n] * r[parents[n], of[pair]]
    return weights
