"""The group networks, by method and group, and where the methods agree."""

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report import steps, widgets
from bidsconn.report.figures.network import draw_network
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.markup import Html, counted, join, tag

_MOST_GROUPS = 16
_KEY = ["source", "target", "lag"]
_SIGNS = {"forward": "→", "backward": "←", "both": "↔", "linked": "—", "none": "·"}
_VERDICTS = {
    "disagree": "Opposite directions",
    "agree": "Two or more agree",
    "single": "Only one gives a direction",
    "undirected": "Linked without a direction",
}


def explorer(cohort: Cohort) -> Html:
    """One network at a time; directed methods come first."""
    methods = {name: cohort.analysis.methods[name] for name in cohort.edges}
    order = sorted(methods, key=lambda name: not methods[name].record["Directed"])
    views = {name: _method(cohort, methods[name], cohort.edges[name]) for name in order}
    return widgets.switch("Method", views)


def _method(cohort: Cohort, output: Output, edges: pd.DataFrame) -> Html:
    shares = "share" in edges and edges["share"].notna().any()
    everyone = f"All subjects ({output.record['Subjects']:,})"
    views = {everyone: _view(cohort, output, edges, "the group network" if shares else "")}
    if not output.has(names.LEVELS):
        return widgets.switch("Group", views)
    consensus = output.record["Settings"]["group.consensus"]
    groups = list(output.table(names.LEVELS).groupby(["term", "group"], sort=False))
    for (term, level), rows in groups[:_MOST_GROUPS]:
        rows = rows.assign(selected=rows["share"] > consensus)
        if "level" in edges:
            levels = edges[[*_KEY, "level"]].astype({"lag": float}).drop_duplicates(_KEY)
            rows = rows.astype({"lag": float}).merge(levels, how="left", on=_KEY)
        selection = f"in over {consensus:.0%} of the group"
        size = f" Mean weights of {counted(int(rows['n'].max()), 'subject')}."
        views[f"{term}: {level}"] = _view(cohort, output, rows, selection, size)
    if len(groups) <= _MOST_GROUPS:
        return widgets.switch("Group", views)
    words = f"The menu has the first {_MOST_GROUPS} of {len(groups)} groups; all are in "
    capped = widgets.note(join([words, steps.source(output, names.LEVELS), "."]), "aside")
    return join([widgets.switch("Group", views), capped])


def _view(
    cohort: Cohort, output: Output, edges: pd.DataFrame, selection: str, remark: str = ""
) -> Html:
    directed = output.record["Directed"]
    drawing = draw_network(edges, cohort.scene.regions, directed=directed, with_rare=True)
    caption = f"{steps.title_of(output)}. {output.record['Arrows']}{remark}"
    return widgets.network(drawing, caption, selection=selection)


def agreement(cohort: Cohort) -> Html:
    """What each method's arrows mean, and what each says of every linked pair."""
    meanings = [
        join([tag("b", name), " · ", cohort.analysis.methods[name].record["Arrows"]])
        for name in cohort.edges
    ]
    parts = [tag("h3", "What the arrows mean"), widgets.bullets(meanings)]
    pairs = cohort.agreement
    if len(cohort.edges) < 2 or pairs.empty:
        why = (
            "Only one method gave a network" if len(cohort.edges) < 2 else "No method links a pair"
        )
        return join([*parts, widgets.note(f"{why}, so there is nothing to compare.", "aside")])
    tally = {words: int((pairs["verdict"] == key).sum()) for key, words in _VERDICTS.items()}
    rank = pd.Index(list(_VERDICTS)).get_indexer(pairs["verdict"])
    shown = pairs.iloc[np.argsort(rank, kind="stable")]
    shown = shown.assign(
        **{name: shown[name].map(_SIGNS) for name in cohort.edges if name in shown}
    )
    caption = (
        "A row for each pair that some method links, disagreements first: → first to second, "
        "← second to first, ↔ both ways, — linked without a direction, · not linked."
    )
    parts += [
        tag("h3", "Pair by pair"),
        widgets.facts(tally),
        steps.written_table(cohort.base, names.AGREEMENT, shown, caption),
    ]
    return join(parts)
