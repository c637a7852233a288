"""What ``granger`` adds at the group level: its safeguards, summed up over the subjects."""

import contextlib
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table
from bidsconn.errors import BidsconnError
from bidsconn.methods.base import KEY_COLUMNS, Cohort, Context, GroupResult, Result, positions
from bidsconn.models.autoregression.signed import VERDICTS
from bidsconn.stats import fdr
from bidsconn.stats.outcomes import cluster_means
from bidsconn.stats.ranks import signed_rank

BY_SIZE = "desc-bysize_orders"
BY_SIZE_COLUMNS = {
    "regions": "Regions in one model",
    "sets": "Sets of neighbouring regions that were modelled",
    "order": "Mean order that the criterion chose (AICc when granger.order is a number); n/a "
    "where it is undefined at every order",
    "order_bic": "Mean order that BIC chose",
    "highest_order": "Highest order that was tried",
    "sign_bias": "(A+ - A-) / (A+ + A-), for the numbers of positive and negative order-1 "
    "coefficients between regions",
    "mean_path": "Mean standardised order-1 coefficient between regions",
}
SPECTRUM = "desc-geweke_spectrum"
_PAIR = {name: KEY_COLUMNS[name] for name in ("source", "target")}
SPECTRUM_COLUMNS = _PAIR | {
    "frequency": "Centre of the band, in Hz",
    "causality": "Geweke's causality at that frequency; n/a when the model is not stationary",
}
_TEXT = (*_PAIR, "path_verdict")
_PATH_COLUMNS = _PAIR | {
    "path_std": "Mean standardised order-1 coefficient. Read it only with path_verdict",
    "p": "Wilcoxon test over subjects that it is centred on 0",
    "p_fdr": "p, adjusted for the false discovery rate",
    "path_verdict": "consistent if so in over half the subjects, else the commonest other verdict",
    **{name: f"Share of the subjects in whom {meaning}" for name, meaning in VERDICTS.items()},
    "n": "Subjects who have the coefficient",
}
_OTHER_ORDER = (
    "Their models differ in order from the commonest, and weight grows with the order even between "
    "unrelated regions; delta has no such bias. Set granger.order to one number before you compare "
    "weight."
)
_OTHER_GIVEN = (
    "They differ from the rest in whether a pair was tested given all regions or its neighbours, "
    "so causality is not on one scale. Set granger.given=neighbours."
)
_OTHER_STEP = (
    "Their series were fitted at another step than most, so causality is not on one scale. Give "
    "all one band: state LowPassHz in the sidecars, or filter them alike with --low-pass."
)


def summarise(cohort: Cohort, context: Context) -> GroupResult:
    """The subjects' orders, sign bias, signed paths and spectra."""
    orders = pd.Series([o.results["Order"] for o in cohort.outputs.values()]).value_counts()
    tables = {"desc-signed_paths": _paths(cohort)}
    sizes = dict(_each(cohort, BY_SIZE, BY_SIZE_COLUMNS))
    if labels := [f"sub-{subject}" for subject, own in sizes.items() for _ in own["regions"]]:
        cells = [np.concatenate([own[name] for own in sizes.values()]) for name in BY_SIZE_COLUMNS]
        columns = {"participant_id": "Subject", **BY_SIZE_COLUMNS}
        description = "Each subject's chosen order and sign bias against the number of regions."
        tables[BY_SIZE] = Table.of_columns([labels, *cells], description, columns)
    if spectrum := _mean_spectrum(cohort):
        tables[SPECTRUM] = spectrum
    steps = pd.Series([o.results.get("Step", 1) for o in cohort.outputs.values()]).value_counts()
    given = pd.Series([o.results.get("Given", "") for o in cohort.outputs.values()]).value_counts()
    results = {
        f"SubjectsBy{name}": {str(k): n for k, n in counts.sort_index().items()}
        for name, counts in {"Order": orders, "Step": steps, "Given": given}.items()
        if "" not in counts
    }
    warnings = [
        f"{counts.sum() - counts.max()} of {counts.sum()} subjects: {text}"
        for text, counts in ((_OTHER_ORDER, orders), (_OTHER_STEP, steps), (_OTHER_GIVEN, given))
        if len(counts) > 1
    ]
    compared = bool(cohort.design.size)
    return GroupResult(Result(None, tables, results, warnings=tuple(warnings * compared)))


def _each(
    cohort: Cohort, tail: str, columns: Collection[str]
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """The subjects' tables. Reading the edges for the group tests reports a damaged subject."""
    for subject, output in cohort.outputs.items():
        if output.has(tail):
            with contextlib.suppress(BidsconnError):
                yield subject, output.arrays(tail, columns, text=_TEXT, needed=columns)


def _paths(cohort: Cohort) -> Table:
    width, kinds = len(cohort.regions), pd.Index(list(VERDICTS))
    paths = np.full((len(cohort.outputs), width, width), np.nan)
    tally = np.zeros((width, width, len(kinds)))
    row_of = {subject: row for row, subject in enumerate(cohort.outputs)}
    kind_of = {name: i for i, name in enumerate(kinds)}
    for subject, edges in _each(cohort, names.EDGES, [*_TEXT, "path_std"]):
        source, target = positions(edges, cohort.regions)
        kind = np.array([kind_of.get(cell, -1) for cell in edges["path_verdict"].tolist()], int)
        known = (source >= 0) & (target >= 0) & (kind >= 0)
        paths[row_of[subject], source[known], target[known]] = edges["path_std"][known]
        tally[source[known], target[known], kind[known]] += 1
    source, target = np.nonzero(tally.sum(axis=2))
    values, n = paths[:, source, target], tally[source, target].sum(axis=1)
    share = tally[source, target] / n[:, None]
    p = signed_rank(cluster_means(values, cohort.units(cohort.outputs))).p
    labels = np.array(cohort.regions, dtype=object)
    verdict = kinds[np.where(share[:, 0] > 0.5, 0, share[:, 1:].argmax(axis=1) + 1)]
    columns = [labels[source], labels[target], np.nansum(values, axis=0) / n, p, fdr(p), verdict]
    description = "Order-1 signed path coefficients, with their verdicts."
    return Table.of_columns([*columns, *share.T, n], description, _PATH_COLUMNS)


def _mean_spectrum(cohort: Cohort) -> Table | None:
    key, total = ["source", "target", "frequency"], None
    for _, table in _each(cohort, SPECTRUM, SPECTRUM_COLUMNS):
        known = pd.DataFrame(table).dropna().assign(n=1).set_index(key)
        total = known if total is None else total.add(known, fill_value=0)
    if total is None:
        return None
    rows = total.assign(causality=total["causality"] / total["n"]).reset_index()
    columns = SPECTRUM_COLUMNS | {"n": "Subjects who have the pair at this frequency"}
    return Table(rows, "Geweke's causality by frequency: the mean over subjects.", columns)
