"""Counting supported arrows against a known network."""

import numpy as np
import pandas as pd


def tally(found, weights) -> pd.Series:
    """Counts for one verdict. ``weights`` is the true network, ``[source, target]``."""
    truth = np.asarray(weights) != 0
    one_way, linked, arrows = truth & ~truth.T, truth | truth.T, found.supported
    into_collider = one_way & (truth.sum(axis=0) > 1)
    both = found.edges["evidence"].str.contains("runs both ways")
    return pd.Series(
        {
            "true links": linked.sum() // 2,
            "links": found.adjacent.sum() // 2,
            "true links found": (found.adjacent & linked).sum() // 2,
            "both ways": both.sum(),
            "supported": arrows.sum(),
            "one-way": one_way.sum(),
            "right": (arrows & one_way).sum(),
            "reversed": (arrows & one_way.T).sum(),
            "into a collider": into_collider.sum(),
            "right into a collider": (arrows & into_collider).sum(),
        }
    )
