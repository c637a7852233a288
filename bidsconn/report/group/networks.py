"""The group networks, by method and group, and what each method says of each pair."""

import itertools

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report import steps, widgets
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.markup import Html, counted, join

_MOST_GROUPS = 16
_EVERYONE = "All subjects"
_KEY = ["source", "target", "lag"]
_SIGNS = {"forward": "→", "backward": "←", "both": "↔", "linked": "—", "none": "·"}


def explorer(cohort: Cohort) -> Html:
    """One network at a time, starting with the method that settles the most directions."""
    calls = cohort.agreement.reindex(columns=list(cohort.edges))
    settled = calls.isin(["forward", "backward"]).sum() + (calls != "none").any() / 2
    views = {name: _method(cohort, name) for name in cohort.edges}
    found = widgets.notes(steps.method_findings(cohort.analysis), "finding")
    return join(
        [
            widgets.switch("Method", views, first=settled.idxmax()),
            found,
            cohort.scene.network_table(),
        ]
    )


def _method(cohort: Cohort, name: str) -> Html:
    """A method's network for everyone and for each group, all on one scale of widths."""
    output, edges = cohort.analysis.methods[name], cohort.edges[name]
    groups = _groups(output, edges)
    shown = dict(itertools.islice(groups.items(), _MOST_GROUPS))
    drawn = [rows["weight"][_has_edge(rows)] for rows in (edges, *shown.values())]
    sizes = abs(np.concatenate([weights.to_numpy(float) for weights in drawn]))
    strongest = float(sizes[np.isfinite(sizes)].max(initial=0))

    def view(rows: pd.DataFrame, tail: str, selection: str, remark: str = "") -> Html:
        directed = output.record["Directed"]
        caption = f"{steps.title_of(output)}. {output.record['Arrows']}{remark}"
        if blocks := cohort.scene.by_network(rows, caption, directed=directed):
            return blocks
        drawing = cohort.scene.network(rows, directed=directed, with_rare=True, strongest=strongest)
        return widgets.network(
            drawing, caption, selection=selection, source=steps.source(output, tail)
        )

    shares = "share" in edges and edges["share"].notna().any()
    views = {_EVERYONE: view(edges, names.EDGES, "the group network" if shares else "")}
    for label, rows in shown.items():
        size = f" Mean weights of {counted(int(rows['n'].max()), 'subject')}."
        views[label] = view(
            rows, names.LEVELS, f"in over {_consensus(output):.0%} of this group", size
        )
    if len(groups) == len(shown):
        return widgets.switch("Group", views)
    words = f"The menu has the first {len(shown)} of {len(groups)} groups; all are in "
    capped = widgets.note(join([words, steps.source(output, names.LEVELS), "."]), "aside")
    return join([widgets.switch("Group", views), capped])


def _consensus(output: Output) -> float:
    return float(output.record["Settings"]["group.consensus"])


def _has_edge(rows: pd.DataFrame) -> pd.Series:
    return (rows.reindex(columns=["selected", "share"]) > 0).any(axis=1)


def _groups(output: Output, edges: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The mean network of each level of each factor, as an edge table."""
    if not output.has(names.LEVELS):
        return {}
    rows = output.table(names.LEVELS).astype({"lag": float})
    rows["selected"] = rows["share"].astype(float) > _consensus(output)
    if "level" in edges and len(rows):
        levels = edges[[*_KEY, "level"]].astype({"lag": float}).drop_duplicates(_KEY)
        rows = rows.merge(levels, how="left", on=_KEY)
    return {
        f"{term}: {level}": own
        for (term, level), own in rows.groupby(["term", "group"], sort=False)
    }


def agreement(cohort: Cohort) -> Html:
    """What each method's arrows mean, and what each says of every linked pair."""
    meanings = {name: cohort.analysis.methods[name].record["Arrows"] for name in cohort.edges}
    parts = [widgets.heading("What the arrows mean"), widgets.bullets(widgets.labelled(meanings))]
    pairs = cohort.agreement
    if len(cohort.edges) < 2 or pairs.empty:
        why = (
            "Only one method gave a network" if len(cohort.edges) < 2 else "No method links a pair"
        )
        return join([*parts, widgets.note(f"{why}, so there is nothing to compare.", "aside")])
    opposed = (pairs["verdict"] == "disagree").to_numpy()
    shown = pairs.iloc[np.argsort(~opposed, kind="stable")].drop(columns=["methods", "verdict"])
    signs = {key: widgets.badge(sign, "sign") for key, sign in _SIGNS.items()}
    for name in shown.columns.intersection(list(cohort.edges)):
        shown[name] = pd.Series([signs[key] for key in shown[name]], shown.index, object)
    if cohort.verdict is not None:
        shown.insert(2, "grade", _grades(cohort.verdict, shown))
    words = (
        "Methods that give the same direction do not confirm it: a difference in the regions' "
        "delay or noise misleads them all alike. Only the verdict checks for that."
    )
    if count := int(opposed.sum()):
        words += f" They give opposite directions for {counted(count, 'pair')}, listed first."
    caption = (
        "A row for each pair that some method links: → first to second, ← second to first, "
        "↔ both ways, — linked without a direction, · not linked."
    )
    table = steps.written_table(cohort.base, names.AGREEMENT, shown, caption)
    return join([*parts, widgets.heading("Pair by pair"), widgets.note(words), table])


def _grades(verdict: pd.DataFrame, pairs: pd.DataFrame) -> pd.Series:
    """The verdict on each pair, as read from the first region to the second."""
    badges = {}
    for source, target, grade in verdict[["source", "target", "grade"]].to_numpy():
        for pair, sign in (((source, target), "→"), ((target, source), "←")):
            words = grade if grade == "undirected" else f"{sign} {grade}"
            badges[pair] = widgets.badge(words, f"badge {grade}")
    keys = zip(pairs["first"], pairs["second"], strict=True)
    return pd.Series([badges.get(key, "no direct link") for key in keys], pairs.index, object)
