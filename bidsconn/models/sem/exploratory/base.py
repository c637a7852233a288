"""The base model: the paths that a search may use. A submodel is a bit mask over them."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidsconn.errors import UsageError, suggest

Masks = NDArray[np.int64]

#: Paths, and regions, that the bits of a mask can hold.
MOST_PATHS = 62

_ARROW = re.compile(r"\s*(<->|->|<-|↔|→|←)\s*")


@dataclass(frozen=True, eq=False)
class Base:
    """Path ``a`` leads from ``regions[sources[a]]`` to ``regions[targets[a]]`` and is bit ``a``.

    Regions and paths are sorted by name, so that no result depends on how they were listed.
    """

    regions: tuple[str, ...]
    sources: Masks
    targets: Masks

    @classmethod
    def of(cls, paths: Iterable[str | tuple[str, str]], known: Sequence[str]) -> "Base":
        """Read ``"A -> B"``, ``"A <-> B"`` or ``(source, target)`` among the ``known`` regions."""
        listed = paths.split(";") if isinstance(paths, str) else paths
        pairs = sorted({pair for path in listed for pair in _pairs(path, known)})
        regions = sorted({name for pair in pairs for name in pair})
        if not pairs:
            raise UsageError("The base model has no path. List some, such as 'A -> B'.")
        if max(len(pairs), len(regions)) > MOST_PATHS:
            raise UsageError(
                f"The base model has {len(pairs)} paths among {len(regions)} regions, and the "
                f"limit is {MOST_PATHS} of each. Keep the paths that anatomy supports."
            )
        ends = np.array([[regions.index(name) for name in pair] for pair in pairs], np.int64)
        return cls(tuple(regions), ends[:, 0].copy(), ends[:, 1].copy())

    def __len__(self) -> int:
        return len(self.sources)

    @functools.cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """Each path's source and target."""
        ends = zip(self.sources, self.targets, strict=True)
        return [(self.regions[source], self.regions[target]) for source, target in ends]

    @functools.cached_property
    def reversals(self) -> Masks:
        """For each two paths that are each other's reverse, the mask of both."""
        index = {pair: a for a, pair in enumerate(self.pairs)}
        both = {1 << a | 1 << index[t, s] for (s, t), a in index.items() if (t, s) in index}
        return np.array(sorted(both), np.int64)

    def holds(self, masks: ArrayLike) -> NDArray[np.bool_]:
        """(..., paths) flags of the paths that each submodel has."""
        return (np.asarray(masks, np.int64)[..., None] >> np.arange(len(self))) & 1 == 1

    def recursive(self, masks: ArrayLike) -> NDArray[np.bool_]:
        """Whether each submodel has no loop: then dropping paths from undriven regions ends it."""
        left = np.array(masks, np.int64)
        bits, regions = 1 << np.arange(len(self)), np.arange(len(self.regions))[:, None]
        into, out_of = (self.targets == regions) @ bits, (self.sources == regions) @ bits
        for _ in self.regions:
            for driving, driven in zip(into, out_of, strict=True):
                left[left & driving == 0] &= ~driven
        return np.asarray(left == 0)

    def spell(self, masks: ArrayLike) -> list[str]:
        """Submodels as ``A -> B; B -> C``."""
        words = [f"{source} -> {target}; " for source, target in self.pairs]
        masks = np.asarray(masks, np.int64)
        text = np.full(len(masks), "", object)
        for first in range(0, len(words), 8):
            spelled = [""]
            for word in words[first : first + 8]:
                spelled += [earlier + word for earlier in spelled]
            text += np.array(spelled, object)[(masks >> first) & 255]
        return [line[:-2] for line in text]


def _pairs(path: str | tuple[str, str], known: Sequence[str]) -> list[tuple[str, str]]:
    parts = _ARROW.split(path.strip()) if isinstance(path, str) else [*path[:1], "->", *path[1:]]
    if len(parts) != 3 or "" in parts:
        raise UsageError(f"Write each path as 'source -> target', one to an entry; got {path!r}.")
    left, arrow, right = map(str, parts)
    for name in (left, right):
        if name not in known:
            raise UsageError(f"The path {path!r} names no region {name!r}. {suggest(name, known)}")
    if left == right:
        raise UsageError(f"The path {path!r} leads from a region to itself. Remove it.")
    forward = [] if arrow in ("<-", "←") else [(left, right)]
    return forward + ([] if arrow in ("->", "→") else [(right, left)])
