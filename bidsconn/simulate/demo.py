"""The demonstration study: two groups who share a network, apart from one edge.

Its regions differ in haemodynamic delay and in noise, as real ones do.
"""

import numpy as np
import pandas as pd

from bidsconn.simulate.study import Person, study_regions
from bidsconn.timeseries import Array

#: Edges that everyone has, as rows of :func:`~bidsconn.simulate.study.study_regions`.
SHARED_EDGES = ((3, 1), (1, 0), (3, 10), (10, 8), (8, 7), (5, 12), (5, 2), (12, 9))

#: The edge that only the patients have. Its regions have no other.
PLANTED_EDGE = (4, 6)

_PER_GROUP = 12
_DELAYS, _NOISE = (-1.0, 1.0), (0.2, 0.6)


def shared_network(rng: np.random.Generator) -> Array:
    """One person's weights on the shared edges, indexed ``[source, target]``."""
    weights = np.zeros((len(study_regions()),) * 2)
    weights[tuple(np.transpose(SHARED_EDGES))] = rng.normal(0.8, 0.08, len(SHARED_EDGES))
    return weights


def demo_cohort(seed: int = 0) -> tuple[pd.DataFrame, list[Person]]:
    """participants.tsv, with the columns ``group`` and ``age``, and each subject's truth."""
    rng = np.random.default_rng(seed + 1)
    rows, people, width = [], [], len(study_regions())
    delay, noise = (rng.permutation(np.linspace(*span, width)) for span in (_DELAYS, _NOISE))
    for number, group in enumerate(["control", "patient"] * _PER_GROUP, 1):
        weights = shared_network(rng)
        weights[PLANTED_EDGE] = 0.9 * (group == "patient")
        own, motion = int(rng.integers(2**31)), rng.uniform(0.05, 0.25)
        people.append(Person(f"{number:02d}", weights, own, motion, noise=noise, delay=delay))
        rows.append((f"sub-{number:02d}", group, int(rng.integers(20, 60))))
    return pd.DataFrame(rows, columns=["participant_id", "group", "age"]), people
