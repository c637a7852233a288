"""Which way an edge points, and whether it points both ways."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bidsconn._jit import kernel
from bidsconn.models.fdr import fdr
from bidsconn.models.skewness.adjacency import Flags, leaks
from bidsconn.models.skewness.phase import Skewness
from bidsconn.models.skewness.sample import Sample, Subject, blocks, unit
from bidsconn.timeseries import Array

_FEWEST_BLOCKS = 3

#: The slope of balloon-model BOLD. A lower estimate must not turn one-way edges into cycles.
USUAL_SLOPE = 1.0


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """A = E[x^2 y] - E[x y^2] for source x and target y, with its standard error.

    All are (regions, regions) matrices. The error has ``freedom`` degrees of freedom, and is
    infinite when there are too few blocks to give one.
    """

    value: Array
    error: Array
    freedom: Array

    def p_above(self, excess: Array, where: Flags) -> Array:
        """One-sided p-values for a symmetric quantity with the standard error of A; else 0.5."""
        upper, p = np.triu(where), np.full(excess.shape, 0.5)
        p[upper] = special.stdtr(self.freedom[upper], -excess[upper] / self.error[upper])
        return np.where(upper, p, p.T)

    @functools.cached_property
    def p(self) -> Array:
        """Two-sided p-values of an A of 0."""
        return 2 * self.p_above(np.abs(self.value), np.isfinite(self.error))


@dataclass(frozen=True, eq=False)
class Oriented:
    """A network's (regions, regions) matrices, as ``SkewResult`` describes them.

    ``switching`` says that linked regions have their large swings together.
    """

    adjacent: Flags
    partial: Array
    adjacency_p_fdr: Array
    score: Array
    error: Array
    p: Array
    p_fdr: Array
    one_way: Flags
    two_cycle: Flags
    switching: bool = False


def orient(
    sample: Sample,
    found: Asymmetry,
    skewness: Skewness,
    search: tuple[Flags, Array, Array],
    alpha: float,
    *,
    settled: bool = False,
) -> Oriented:
    """Orient the links of an adjacency ``search``.

    Unless they are ``settled``, lopsided pairs join them and leaks leave them.
    """
    adjacent, weakest, adjacency_p_fdr = search
    partial = sample.partial()
    slope = one_way_slope(found, partial, adjacent)
    if not settled:
        more = lopsided(found, adjacent, alpha)
        as_correlation = more * np.abs(found.value) / max(slope[0], USUAL_SLOPE)
        adjacent = adjacent | more
        adjacent &= ~leaks(adjacent, np.maximum(np.abs(weakest), as_correlation))

    # Each pair stands twice in these matrices, which leaves the adjusted p-values as they are.
    critical = -special.ndtri(alpha / 2)
    score = np.where(partial * np.sqrt(sample.effective) < -critical, -found.value, found.value)
    p = found.p
    p_fdr = fdr(np.where(adjacent, p, np.nan))
    oriented = (p_fdr < alpha) & (not skewness.leftward)

    able = oriented.any(axis=0) | (np.abs(skewness.by_region) > critical * skewness.error)
    cycle_p = two_cycle_p(found, partial, sample.effective, slope, adjacent, np.outer(able, able))
    both = (fdr(np.where(adjacent, cycle_p, np.nan)) < alpha) & oriented.any()
    one_way = oriented & (score > 0)
    return Oriented(adjacent, weakest, adjacency_p_fdr, score, found.error, p, p_fdr, one_way, both)


def asymmetry(subjects: Sequence[Subject], width: int) -> Asymmetry:
    """The third-moment statistic of Hyvarinen and Smith (2013), on whitened scores.

    Its error comes from the scatter of the blocks, and so allows for autocorrelation.
    """
    sums, (sizes, volumes, count) = np.zeros((2, 3, width, width))
    for subject in subjects:
        cells, parts = subject.cells, blocks(subject, len(subjects))
        for white in parts:
            _add_block((white * white - 1).T @ white, len(white), subject.columns, sums)
        sizes[cells] += sum(len(white) ** 2 for white in parts)
        volumes[cells] += len(subject.scores)
        count[cells] += len(parts)
    volumes, freedom = volumes.clip(1), (count - 1).clip(1)
    (total, cross), squares = sums[:2] - sums[:2].mT, sums[2] + sums[2].T
    value = total / volumes
    scatter = (squares - 2 * value * cross + value**2 * sizes).clip(0)
    error = np.sqrt(scatter * count / freedom) / volumes
    return Asymmetry(
        value, np.where((count < _FEWEST_BLOCKS) | (error < 1e-8), np.inf, error), freedom
    )


@kernel
def _add_block(moments: Array, size: int, columns: NDArray[np.intp], sums: Array) -> None:
    """For each pair once, add the block's asymmetry, that times its ``size``, and its square."""
    for i, row in enumerate(columns):
        for j in range(i):
            part = moments[i, j] - moments[j, i]
            sums[0, row, columns[j]] += part
            sums[1, row, columns[j]] += part * size
            sums[2, row, columns[j]] += part * part


def one_way_slope(found: Asymmetry, partial: Array, linked: Flags) -> tuple[float, float]:
    """|A| for each unit of partial correlation in a one-way edge, and its standard error.

    It is the median over the edges, most of which are taken to be one-way.
    """
    edges = np.triu(linked)
    if not edges.any():
        return 0.0, 0.0
    size = np.abs(partial[edges]).clip(1e-3)
    error = np.sqrt(np.pi / 2 / edges.sum()) * np.median(found.error[edges] / size)
    slope = np.quantile(np.abs(found.value[edges]) / size, 0.5, method="higher")
    return float(slope), float(error) if np.isfinite(error) else 0.0


def lopsided(found: Asymmetry, linked: Flags, alpha: float) -> Flags:
    """Pairs with more asymmetry than the median edge.

    They are linked even without a correlation, which two paths of opposite sign cancel.
    """
    size = np.abs(found.value)
    excess = size - (np.median(size[linked]) if linked.any() else 0)
    significant = fdr(np.where(np.isinf(found.error), np.nan, found.p)) < alpha
    return np.asarray(significant & (found.p_above(excess, significant) < alpha))


def two_cycle_p(
    found: Asymmetry,
    partial: Array,
    effective: Array,
    slope: tuple[float, float],
    linked: Flags,
    able: Flags,
) -> Array:
    """Two-sided p-values that a pair's asymmetry is that of a one-way edge.

    To first order, the partial correlation is the sum of a pair's two paths, and A is their
    difference times the slope. So |A| = slope x |partial| for a one-way edge. Under half of that,
    the paths have one sign; over twice that, opposite signs. Between the two, the weaker path is
    under a third of the other, and p is 1. Only pairs that are ``able`` to show asymmetry count
    as a cycle for the lack of it.
    """
    size, link, steep = np.abs(found.value), np.abs(partial), max(slope[0], USUAL_SLOPE)
    alike, opposite = able & (size < slope[0] * link / 2), size > 2 * steep * link
    expected = np.where(opposite, steep, slope[0])
    noise = (expected * (1 - link**2)) ** 2 / effective + (slope[1] * link) ** 2
    wider = replace(found, error=np.sqrt(found.error**2 + noise))
    return 2 * wider.p_above(np.abs(size - expected * link), linked & (alike | opposite))


def shared_bursts(subject: Subject, adjacent: Flags) -> float:
    """A lower bound on the mean correlation of the whitened series' amplitudes over the edges.

    It is 0 when the inputs are independent and the coupling is steady, as the rule assumes.
    """
    white, edges = unit(subject.precise().white.T), np.triu(adjacent[subject.cells])
    if not edges.any():
        return 0.0
    size = unit(np.abs(white))
    # Shrinkage leaves some correlation r, which alone correlates the amplitudes by about r^2.
    beyond = size.T @ size / len(size) - (white.T @ white / len(white)) ** 2
    return float(beyond[edges].mean() - 2 / np.sqrt(subject.effective[edges].sum()))
