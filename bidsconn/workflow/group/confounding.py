"""What a design cannot tell apart, and what it leaves out."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidsconn.dataset.participants import is_site
from bidsconn.errors import listing
from bidsconn.formats.tables import fold
from bidsconn.settings import Settings
from bidsconn.stats.linear import Model
from bidsconn.stats.outcomes import Tested
from bidsconn.stats.ranks import kruskal, spearman
from bidsconn.timeseries import Array
from bidsconn.workflow.group.columns import MOTION, Columns
from bidsconn.workflow.group.design import Design

_FAMILY = re.compile(r"(fam(ily)?|twin(pair)?|pair|household|sibship|mother)(id|no|number)?")
_LEVEL = 0.05


def design_warnings(design: Design, columns: Columns, settings: Settings) -> Iterator[str]:
    """The doubts that follow from the design alone."""
    if design.table.empty:
        return
    yield from _sparse_cells(design)
    yield from _of_motion(design)
    for site in _sites(design, columns):
        yield from _of_site(design, site)
    if not settings.clusters:
        yield from _of_families(design, columns.participants)


def rank_correlation(values: Array, x: Array, others: Array, design: Design) -> Tested:
    """Spearman's partial correlation, with a p that allows for people and families."""
    tested = spearman(values, x, others)
    known = ~(np.isnan(x) | np.isnan(others).any(axis=1))
    if design.independent or not known.any():
        return tested
    ranks = [pd.DataFrame(own[known]).rank().to_numpy() for own in (values, x, others)]
    found = Model(ranks[0], ranks[1], ranks[2], design.nesting(known, sites=False)).estimate()
    return Tested(tested.statistic, found.p, found.n)


def _sparse_cells(design: Design) -> Iterator[str]:
    if len(crossed := list(design.factors[:2])) < 2 or ":".join(crossed) not in design.terms:
        return
    sizes = design.table.groupby(crossed, observed=False).size()
    if sparse := [f"{a} and {b} ({n})" for (a, b), n in sizes.items() if n < 2]:
        yield (
            f"The {crossed[0]} x {crossed[1]} design has cells that are empty or hold one subject: "
            f"{listing(sparse)}. The two-way median ANOVA is n/a, and the GLM tests only the part "
            "of the interaction that the other cells define. Merge levels, or test one factor."
        )


def _of_motion(design: Design) -> Iterator[str]:
    if MOTION in design.table or not design.motion.count():
        return
    motion = design.motion.to_numpy(float)
    for name, column in design.table.items():
        known = column.notna().to_numpy()
        if name not in design.levels():
            p = rank_correlation(motion, column.to_numpy(), np.empty((len(motion), 0)), design).p
        elif design.independent:
            p = kruskal(motion[known], column.cat.codes[known]).p
        else:
            x = pd.get_dummies(column[known], drop_first=True).to_numpy(float)
            ranks = design.motion[known].rank().to_numpy()[:, None]
            p = Model(ranks, x, x[:, :0], design.nesting(known, sites=False)).estimate().p
        if p[0] < _LEVEL:
            how = f"{MOTION} to --formula" if design.formula else f"--covariates {MOTION}"
            yield (
                f"Head motion varies with {name} (p = {p[0]:.2g}), so an effect of {name} may be "
                f"one of motion. Add {how} to adjust for it."
            )


def _sites(design: Design, columns: Columns) -> list[pd.Series]:
    """The design's site; without one, the columns and pooled labels that may be sites."""
    if design.site:
        return [design.table[design.site]]
    found = [column for name, column in columns.participants.items() if is_site(str(name))]
    found += [columns.labels(entity) for entity in columns.joined]
    return [
        site
        for site in found
        if site.name not in design.table and 1 < site.nunique() <= len(set(design.people)) // 3
    ]


def _of_site(design: Design, site: pd.Series) -> Iterator[str]:
    from scipy.stats import chi2_contingency

    for factor in (name for name in design.factors if name != site.name):
        cells = pd.DataFrame({"level": design.table[factor], "site": site, "unit": design.units})
        cells = cells.dropna().drop_duplicates().astype(str)
        counts = pd.crosstab(cells["level"], cells["site"]).to_numpy()
        if min(counts.shape) < 2:
            continue
        p = chi2_contingency(counts, correction=False).pvalue
        start = f"{factor} is confounded with {site.name}"
        if (np.count_nonzero(counts, axis=0) == 1).all():
            yield (
                f"{start}: each {site.name} has only one of its levels, so no test can tell the "
                f"two apart. Do not report an effect of {factor} from these data."
            )
        elif p < _LEVEL and design.site:
            yield (
                f"{start} (p = {p:.2g}). It is compared only within each {site.name}, which costs "
                f"power. Check that its effect holds in each {site.name} that has several levels."
            )
        elif p < _LEVEL:
            how = f"C({site.name}) to --formula" if design.formula else f"--covariates {site.name}"
            yield (
                f"{start} (p = {p:.2g}), so its effects may be those of {site.name}. Add {how} to "
                "compare within each."
            )


def _of_families(design: Design, participants: pd.DataFrame) -> Iterator[str]:
    for name, column in participants.items():
        if _FAMILY.fullmatch(fold(str(name))):
            labels = column.groupby(design.people).first().dropna()
            if (shared := labels.duplicated(keep=False).sum()) and labels.nunique() > 2:
                yield (
                    f"{shared} subjects share their {name} with another, but are tested as "
                    f"independent, which makes p too small. Add --clusters {name}."
                )
