"""From a stream of volumes to region series, with the share of each region that had data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, sparse

from bidsconn.formats.nifti import BLOCK, Grid
from bidsconn.preproc.timing import SliceTiming
from bidsconn.preproc.volume import FWHM_TO_SIGMA
from bidsconn.signals.placement import Flags, Weights, share, stack
from bidsconn.timeseries import Array


@dataclass(frozen=True, eq=False)
class Scan:
    """The values of a run, and which of its voxels may be used.

    Attributes
    ----------
    read
        Yields each volume's values at the flat voxel numbers that it is given. They rise, but
        on a grid only from one ``BLOCK`` to the next.
    grid
        None for CIFTI.
    brain : (voxels,) flags
        What lies outside counts against a region's coverage.
    tissue : (voxels,) flags
        What lies outside is left out of the means, but does not count against coverage.
    """

    read: Callable[[NDArray[np.intp]], Iterator[Array]]
    grid: Grid | None = None
    brain: Flags | None = None
    tissue: Flags | None = None
    timing: SliceTiming | None = None


@dataclass(frozen=True, eq=False)
class Averages:
    """(volumes, regions) ``values``; ``blank`` volumes had no data; ``used`` weights made them."""

    values: Array
    blank: Flags
    coverage: Array
    used: sparse.csr_array


def average(
    scan: Scan, weights: Weights, valid: Flags, *, jointly: bool = False, fwhm: float = 0.0
) -> Averages:
    """Average the usable voxels of each region, one volume at a time.

    A voxel is usable when it is in the brain, varies, and is finite in every valid volume: one
    that came and went would put steps in the mean. Which voxels those are is guessed from the
    first volume, and the run is read again only if the guess was wrong.

    Parameters
    ----------
    valid : (volumes,) flags
        The other volumes have no say in anything.
    jointly
        Fit all the regions' weights to each volume by least squares. For regions that do not
        overlap and have weights of 1, that is the mean.
    fwhm
        Gaussian smoothing in mm. It is applied to the weights, which gives the same sums as
        smoothing every volume.
    """
    width = weights.matrix.shape[1]
    everywhere = np.ones(width, bool)
    brain = everywhere if scan.brain is None else scan.brain
    allowed = brain & (everywhere if scan.tissue is None else scan.tissue)
    owners = _owners(weights.matrix)
    watched = np.flatnonzero(everywhere if fwhm else (owners > 0) & brain)
    if scan.grid and not (fwhm or jointly):  # region by region, for _multiplier
        watched = watched[np.lexsort((owners[watched], (watched // BLOCK).astype(np.uint16)))]

    def spread(sound: Flags) -> Flags:
        flags = np.zeros(width, bool)
        flags[watched] = sound
        return flags

    def operator(sound: Flags) -> sparse.csr_array:
        matrix = _keep(weights.matrix, allowed & spread(sound))
        if fwhm and scan.grid:
            matrix = _keep(_smoothed(matrix, scan.grid, fwhm), spread(sound))
        matrix = scan.timing.split(matrix) if scan.timing else matrix
        column = np.empty(width, np.int32)
        column[watched] = np.arange(len(watched), dtype=np.int32)
        parts = matrix.data, column.take(matrix.indices), matrix.indptr
        return sparse.csr_array(parts, (matrix.shape[0], len(watched)))

    sums, guess, sound, blank = _stream(scan.read(watched), operator, valid, None)
    if (guess != sound).any():
        sums, *_ = _stream(scan.read(watched), operator, valid, sound)
    used = _keep(weights.matrix, allowed & spread(sound))
    if scan.timing:
        sums = scan.timing.merge(sums, valid & ~blank)
    values = _least_squares(sums, used) if jointly else share(sums, used.sum(axis=1))
    mass = abs(weights.matrix)
    covered = _keep(mass, brain & spread(sound)).sum(axis=1)
    coverage = weights.in_view * share(covered, mass.sum(axis=1))
    return Averages(values, blank, np.minimum(coverage.round(9), 1), used)


@np.errstate(over="ignore", invalid="ignore")
def _stream(
    volumes: Iterator[Array],
    operator: Callable[[Flags], sparse.csr_array],
    valid: Flags,
    guess: Flags | None,
) -> tuple[Array, Flags, Flags, Flags]:
    """The sums over the guessed voxels, the guess, the voxels that proved sound, blank volumes."""
    blank = np.zeros(len(valid), bool)
    for start, first in enumerate(volumes):
        if valid[start]:
            always = _mend(first)
            if first.any():
                break
            blank[start] = True
    else:
        nothing = np.zeros(len(first), bool)
        return np.zeros((len(valid), operator(nothing).shape[0])), nothing, nothing, blank
    guess = first != 0 if guess is None else guess
    matrix, constant = operator(guess), np.arange(len(first))
    multiply, sums = _multiplier(matrix), np.zeros((len(valid), 1 + matrix.shape[0]))
    sums[start] = multiply(first)
    for time, values in enumerate(volumes, start + 1):
        if not valid[time]:
            continue
        sums[time] = row = multiply(values)
        if not 0 < row.dot(row) < np.inf:  # the sums clear nearly every volume
            finite = _mend(values)
            sums[time], blank[time] = multiply(values), not values.any()
            if blank[time]:
                continue
            always &= finite
        if len(constant):
            constant = constant[values[constant] == first[constant]]
    always[constant] = False
    return sums[:, 1:], guess, always, blank


def _mend(values: Array) -> Flags:
    """Put 0 in the place of what is not finite, and return which values were."""
    finite = np.isfinite(values)
    values[~finite] = 0
    return finite


def overlap(matrix: sparse.csr_array) -> bool:
    """Whether two rows weigh one voxel."""
    return bool(np.count_nonzero(_owners(matrix)) < matrix.nnz)


def _owners(matrix: sparse.csr_array) -> NDArray[Any]:
    """For each voxel, one of the rows that weigh it, counted from 1; 0 if none does."""
    rows, width = matrix.shape
    owners = np.zeros(width, np.min_scalar_type(rows))
    numbers = np.arange(1, rows + 1, dtype=owners.dtype)
    owners[matrix.indices] = numbers.repeat(np.diff(matrix.indptr))
    return owners


def _multiplier(matrix: sparse.csr_array) -> Callable[[Array], Array]:
    """``matrix @ values`` after one more sum, in which a NaN that it leaves out shows.

    For parcels it is quicker to sum each stretch of voxels that lie in one parcel.
    """
    if (matrix.data != 1).any() or overlap(matrix):
        return lambda values: np.r_[values.sum(), matrix @ values]
    owners = _owners(matrix)
    starts = np.flatnonzero(np.r_[True, owners[1:] != owners[:-1]])
    rows, count = owners[starts], 1 + matrix.shape[0]
    return lambda values: np.asarray(np.bincount(rows, np.add.reduceat(values, starts), count))


def _keep(matrix: sparse.csr_array, voxels: Flags) -> sparse.csr_array:
    if (flags := voxels.take(matrix.indices)).all():
        return matrix
    kept = matrix.copy()
    kept.data *= flags
    kept.eliminate_zeros()
    return kept


def _smoothed(matrix: sparse.csr_array, grid: Grid, fwhm: float) -> sparse.csr_array:
    """Each row under a Gaussian filter that reflects at the edges, which is its own transpose."""
    sigma = fwhm * FWHM_TO_SIGMA / grid.spacing
    margin = (4 * sigma + 1.5).astype(int)
    rows = []
    for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        voxels, weights = matrix.indices[start:stop], matrix.data[start:stop]
        if stop > start:
            indices = grid.indices(voxels)
            low = np.maximum(indices.min(axis=1) - margin, 0)
            box = np.zeros(np.minimum(indices.max(axis=1) + margin + 1, grid.shape) - low)
            box[tuple(indices - low[:, None])] = weights
            box = ndimage.gaussian_filter(box, sigma)
            reached = np.array(np.nonzero(box))
            weights = box[tuple(reached)]
            voxels = np.ravel_multi_index(tuple(reached + low[:, None]), grid.shape, order="F")
        rows.append((voxels, weights))
    return stack(rows, grid.size)


def _least_squares(sums: Array, used: sparse.csr_array) -> Array:
    """Solve the normal equations, scaled so that a faint map is not taken for a redundant one."""
    gram = (used @ used.T).toarray()
    scale = share(np.ones(len(gram)), np.sqrt(gram.diagonal()))
    return np.asarray((sums * scale) @ linalg.pinvh(gram * scale * scale[:, None]) * scale)
