"""Paths that the data did not choose: another would have fitted exactly as well."""

from collections import deque
from collections.abc import Collection, Iterable

from bidsconn.models.sem.search import Step
from bidsconn.models.sem.terms import Path, Terms

#: Beyond so many equivalent models, no direction that could still turn is vouched for.
_MOST_MODELS = 5000


def reversible(paths: Collection[Path], regions: int) -> set[Path]:
    """The contemporaneous paths that point the other way in some equivalent model.

    An arrow between two regions with the same other parents can be turned without a change in
    fit, and that may free the next (Chickering 1995).
    """
    parents: list[set[int]] = [set() for _ in range(regions)]
    for source, target in paths:
        parents[target].add(source)
    outside = [{term for term in own if term >= regions} for own in parents]
    arrows = frozenset(path for path in paths if path[0] < regions)
    candidates = {(a, b) for a, b in arrows if outside[a] == outside[b] and (b, a) not in arrows}
    turned: set[Path] = set()
    seen, queue = {arrows}, deque([arrows])
    while queue and turned != candidates:
        if len(seen) > _MOST_MODELS:
            return candidates
        model = queue.popleft()
        for path in candidates:
            a, b = path if path in model else path[::-1]
            if {s for s, t in model if t == b} - {a} == {s for s, t in model if t == a}:
                turned.add(path)
                if (other := model ^ {(a, b), (b, a)}) not in seen:
                    seen.add(other)
                    queue.append(other)
    return turned


def tied(
    terms: Terms, paths: Collection[Path], steps: Iterable[Step], *, reoriented: bool = False
) -> set[Path]:
    """Those of the paths that are reversible, or that won a tie in the search by their name.

    A tie is settled when the rival entered as well. It is also settled when the rival is the
    reverse arrow, and the search has ``reoriented`` its paths by their fit.
    """
    rivals: dict[str, str | None] = {}
    for step in steps:
        if step.action in ("add", "remove", "reverse"):
            rivals[step.path] = step.tied_with if step.action == "add" else None
    regions = len(terms.regions)
    found = {path for path in reversible(paths, regions) if terms.allowed[path[::-1]]}
    for path in paths if any(rivals.values()) else ():
        if rival := rivals.get(terms.label(path)):
            settled = [*paths, path[::-1]] if reoriented and path[0] < regions else paths
            if rival not in map(terms.label, settled):
                found.add(path)
    return found
