"""The verdict in words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from bidsconn.models.direction.evidence import FEWEST_SUBJECTS, Evidence
from bidsconn.models.skewness.cohort import Aligned
from bidsconn.models.skewness.links import MIXED
from bidsconn.timeseries import Array

BOTH_WAYS = "runs both ways, or has a common cause"
UNKNOWN = "direction not known"

_LEAST_LAG, _LEAST_RATIO = 0.05, 1.2


def support(evidence: Evidence, link: int, regions: Sequence[str]) -> str:
    """What supports a link's direction."""
    kinds = ["third moments"] * bool(evidence.by_moments[link])
    if evidence.by_collider[link]:
        kinds.append(f"collider with {regions[evidence.other_parent[link]]}")
    return " and ".join(kinds)


def lack(evidence: Evidence, link: int, sign: float) -> str:
    """Why a link has no supported direction. Its row reads in the direction of ``sign``."""
    if evidence.moments.both_ways[link]:
        return BOTH_WAYS
    if evidence.withheld[link]:
        return f"{UNKNOWN}: {evidence.withheld[link]}"
    if evidence.conflict[link]:
        return f"{UNKNOWN}: the evidence points both ways"
    way = "this way" if evidence.hint[link] == sign else "the other way"
    if evidence.unsure[link]:
        return f"{UNKNOWN}: a collider points {way}, but a removed global signal could imitate it"
    if evidence.hint[link]:
        return f"{UNKNOWN}: the evidence leans {way}, but not firmly"
    reason = "too little asymmetry" if evidence.moments.skewed[link] else "too little skewness"
    return f"{UNKNOWN}: {reason}, and no collider"


def is_delayed(lag: float, lags: Array) -> bool:
    """Whether the cohort's lag stands out from the scatter of the subjects' ``lags``."""
    return bool(abs(lag) > max(_half_interval(lags), _LEAST_LAG))


def explanation(lag: float, lags: Array, source_noise: Array, target_noise: Array) -> str:
    """Which difference between two regions would give an arrow, from the subjects' values."""
    reasons = []
    if is_delayed(lag, lags):
        late = "" if lag > 0 else " in the source"
        reasons.append(f"a delay of {abs(lag):.1f} s{late}")
    logs = np.log(target_noise.clip(1e-9) / source_noise.clip(1e-9))
    if abs(_mean(logs)) > max(_half_interval(logs), np.log(_LEAST_RATIO)):
        noisier = "target" if _mean(logs) > 0 else "source"
        reasons.append(f"{np.exp(abs(_mean(logs))):.1f} times the noise in the {noisier}")
    if reasons:
        return f"{' or '.join(reasons)} would explain this"
    bound = np.ceil(10 * (abs(lag) + _half_interval(lags))) / 10
    return f"a delay of up to {bound:.1f} s is not ruled out, and may explain this"


def summary(edges: pd.DataFrame, cohort: Aligned, evidence: Evidence, units: int) -> Iterator[str]:
    """What was found, why no more was, and what would help."""
    if edges.empty:
        yield "No two regions are linked directly."
        return
    count = edges["grade"].value_counts().reindex(["supported", "doubtful", "undirected"]).fillna(0)
    both = (edges["evidence"].str.startswith(BOTH_WAYS)).sum()
    yield (
        f"Of {len(edges)} direct link{'s' * (len(edges) > 1)}: {count.iloc[0]:.0f} with a "
        f"supported direction, {count.iloc[1]:.0f} with a doubtful one, and "
        f"{count.iloc[2]:.0f} undirected" + f" ({both} of them both ways)" * bool(both) + "."
    )
    if not count.iloc[0] and both < len(edges):
        yield f"No arrow is supported: {_why_none(cohort, evidence, units)}."
    if unsure := evidence.unsure.sum():
        yield (
            f"A collider would orient {unsure} link{'s' * int(unsure > 1)}, but removing the "
            "global or grey-matter signal can imitate that. If no earlier pipeline removed it, set "
            "group.upstream_global_signal=kept (in Python, global_signal=False)."
        )
    needed = edges["subjects_needed"].dropna()
    if len(needed):
        yield (
            f"The evidence leans one way on {len(needed)} other link{'s' * (len(needed) > 1)}. If "
            f"that is real, about {needed.median():.0f} more subjects would settle "
            f"{'it' if len(needed) == 1 else 'half of them'}."
        )


def _why_none(cohort: Aligned, evidence: Evidence, units: int) -> str:
    moments, links = evidence.moments, cohort.links
    if units < FEWEST_SUBJECTS:
        return f"that takes at least {FEWEST_SUBJECTS} unrelated subjects, and there are {units}"
    if moments.varying.mean() > 0.5:
        return (
            "the coupling varies over time, or motion is left in the series, which reverses arrows"
        )
    if links.mixed:
        return f"{MIXED}. Use series that keep the global signal"
    if cohort.skewness.leftward:
        first = "the series are skewed to the left, where the rule needs bursts that go up"
    elif moments.skewed.mean() < 0.5:
        first = "most series are not skewed enough to show a direction"
    else:
        first = "no link is clearly more skewed one way than the other"
    if links.centred:
        return f"{first}, and colliders cannot be read without the global signal"
    if evidence.unsure.any():
        return f"{first}, and no collider is beyond doubt"
    return f"{first}, and no two independent regions meet in a third"


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else 0.0


def _half_interval(values: Array) -> float:
    """Half the 95% interval of the mean. One subject's value is taken as it is."""
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return 0.0
    return float(special.stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / np.sqrt(len(known)))
