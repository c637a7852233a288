"""Where the methods' group networks agree, pair by pair."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import positions

_COLUMNS = {
    "first": "The earlier region of the pair",
    "second": "The later region",
    "methods": "Methods that link the pair",
    "verdict": "agree: two or more methods give one direction, and none the other; disagree: "
    "methods give opposite directions; single: one method gives a direction; undirected: none does."
    " Agreement confirms nothing, since regional delay or noise misleads every method alike: "
    "see the verdict table",
}


def agreement(methods: Mapping[str, Output], regions: Sequence[str]) -> Table:
    """A row for each pair of regions that some method links, and a column a method."""
    first, second = np.triu_indices(len(regions), 1)
    by_method = {
        name: calls(output, regions)[first, second]
        for name, output in methods.items()
        if output.has(names.EDGES)
    }
    said = np.array(list(by_method.values()), dtype=str).reshape(len(by_method), len(first))
    forward, backward, linked = (
        (said == "forward").sum(0),
        (said == "backward").sum(0),
        (said != "none").sum(0),
    )
    verdict = np.select(
        [(forward > 0) & (backward > 0), forward + backward > 1, forward + backward == 1],
        ["disagree", "agree", "single"],
        "undirected",
    )
    labels = np.array(regions, dtype=object)
    rows = pd.DataFrame(
        {
            "first": labels[first],
            "second": labels[second],
            "methods": linked,
            "verdict": verdict,
            **by_method,
        }
    )
    meaning = "forward (first to second), backward, both, linked (no direction) or none"
    columns = _COLUMNS | dict.fromkeys(
        by_method, f"What this method's group network has: {meaning}"
    )
    rows = rows[linked > 0].sort_values("methods", ascending=False, kind="stable")
    return Table(rows, "What each method says of each pair.", columns)


def calls(output: Output, regions: Sequence[str]) -> np.ndarray:
    """(regions, regions) words: what a method's group network has from each row to each column."""
    edges = output.table(names.EDGES)
    source, target = positions(edges, regions)
    inside = (source >= 0) & (target >= 0)

    def matrix(flags: pd.Series) -> np.ndarray:
        filled = np.zeros((len(regions),) * 2, bool)
        chosen = inside & flags.to_numpy()
        filled[source[chosen], target[chosen]] = True
        return filled

    arrow = linked = matrix(edges["selected"] == 1)
    if "adjacent" in edges:
        linked = linked | matrix(edges["adjacent"] == 1)
    if "delta_p_fdr" in edges:  # both ways are usually selected, and the difference decides
        alpha = output.record["Settings"]["group.alpha"]
        arrow = (arrow | arrow.T) & matrix((edges["delta"] > 0) & (edges["delta_p_fdr"] < alpha))
    if "tied" in edges:  # the other direction fits as well
        arrow = arrow & matrix((edges["selected"] == 1) & (edges["tied"] != 1))
    arrow = arrow & output.record["Directed"]
    cases = [arrow & arrow.T, arrow, arrow.T, linked | linked.T]
    return np.select(cases, ["both", "forward", "backward", "linked"], "none")
