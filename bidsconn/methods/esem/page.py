"""Exploratory SEM in the group report: the best models, their stability, and the subjects' fits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.report.blocks import Block, Chart, Grid, Heading, Mark, Panel, Text

_INDICES = ["chisq", "df", "rmsea", "pclose", "srmr", "pgfi", "min_t", "max_psi_t", "bic"]
_SHOWN = 10


def group_blocks(output: Output) -> list[Block]:
    """The paper's Tables 3 to 5 and Figures 3 and 4, and what it lacks."""
    return [*_models(output), *_stability(output), *_subjects(output)]


def _models(output: Output) -> Iterator[Block]:
    survived = output.results["ModelsSurviving"] > 0
    if output.has("desc-best_models"):
        best = output.table("desc-best_models", rows=_SHOWN)
        if survived:
            yield Heading("The best models")
            columns = ["rank", "rank_bic", "rank_psi", "fit_class", "paths"]
            yield Grid(best[columns], "Models with the same fit_class fit identically.")
        else:
            yield Heading("No model survives: the nearest")
            yield Grid(best[["excluded", "bic", "paths"]], "They break the fewest rules.")
        yield Grid(best[["rank"] * survived + _INDICES], "Their fit, in the same order.")
    if survived and len(same := output.table("desc-equivalent_models")) > 1:
        yield Grid(
            same[["rank", "excluded", "paths"]],
            "The winner and the models that fit identically. No data can choose among them.",
        )
    yield Grid(
        output.table("desc-exclusions_counts"),
        "Why models are excluded; one can break several rules.",
    )


def _stability(output: Output) -> Iterator[Block]:
    if not output.has("desc-top_paths"):
        return
    yield Heading("Stability")
    paths = output.table("desc-frequency_paths")
    yield Grid(
        paths.sort_values(["in_winner", "share_surviving"], ascending=False).round(3),
        "How often each path of the base model appears among the good models.",
    )
    top = _labelled(output.table("desc-top_paths"))
    shown = top["model"].unique()[: 2 * _SHOWN]
    wide = top.pivot(index="model", columns="path", values="estimate").loc[shown]
    yield Grid(
        wide.dropna(axis=1, how="all").round(2).reset_index(),
        "Path estimates of the top models that fit differently, and of each half's winner.",
    )
    if output.has("desc-borda_stability"):
        yield _borda(output.table("desc-borda_stability"))
    if output.has("desc-halves_stability"):
        columns = ["split", "half", "same", "overlap", "winner_rank", "rmsea", "paths"]
        yield Grid(
            output.table("desc-halves_stability")[columns],
            "A full search in each half sample. same is 1 when it finds the whole sample's winner "
            "or an equivalent, and winner_rank is that model's rank in the half.",
        )


def _borda(counts: pd.DataFrame) -> Chart:
    def lines(column: str) -> list[Mark]:
        return [
            Mark(kind, [str(k) for k in rows["left_out"]], rows[column], label=f"rank {rank:.0f}")
            for rank, rows in counts.groupby("rank")
            for kind in ("line", "points")
        ]

    sizes = ", ".join(
        f"{row.left_out}: {'all' if row.exact else 'a random'} {row.subsets:,}"
        for row in counts.drop_duplicates("left_out").itertuples()
    )
    across = "subjects left out"
    return Chart(
        [
            Panel(lines("mean_points"), "Borda count", across, "mean points"),
            Panel(lines("share_first"), "First places", across, "share of subsets", (-0.05, 1.05)),
        ],
        f"The top models, ranked again with subjects left out. Subsets for {sizes}.",
    )


def _subjects(output: Output) -> Iterator[Block]:
    if not output.has("desc-subjects_paths"):
        return
    fits = output.table("desc-fit_subjects").set_index("participant_id")["fits"]
    weights = _labelled(output.table("desc-subjects_paths"))
    group = _labelled(output.table(names.EDGES)).set_index("path")
    wide = weights.pivot(index="participant_id", columns="path", values="weight")
    yield Heading("The winner in each subject")
    yield Text(
        f"It fits {fits.sum()} of {len(fits)} subjects by PCLOSE, and has no solution in "
        f"{len(fits) - len(wide)}. A short run has little power to reject a model."
    )
    histograms = [
        Panel(
            [
                Mark("histogram", wide[path].where(wide[path].abs() <= 1)),
                Mark("vline", [weight], label="group"),
            ],
            str(path),
            "standardised path",
            "subjects",
        )
        for path, weight in group["weight"].items()
    ]
    beyond = int((wide.abs() > 1).sum().sum())
    yield Chart(histograms, f"Each path over subjects; {beyond} values beyond ±1 are not shown.")
    for edge in group[group["source"] < group["target"]].itertuples():
        if (reverse := f"{edge.target} → {edge.source}") in wide:
            yield _reciprocal(wide[[edge.Index, reverse]], fits)


def _reciprocal(pair: pd.DataFrame, fits: pd.Series) -> Chart:
    forward, reverse = pair.columns
    pair = pair.sort_values(forward)
    place, misfit = np.arange(1, len(pair) + 1), fits[pair.index].to_numpy() == 0
    marks = [
        Mark("hline", y=[0.0], dashed=True),
        *(
            Mark("points", place, pair[path].where(pair[path].abs() <= 1.5), label=path)
            for path in pair
        ),
        Mark("points", place[misfit], np.full(misfit.sum(), -1.7), label="model does not fit"),
    ]
    opposed = (pair[forward] * pair[reverse] < 0).sum()
    return Chart(
        [Panel(marks, "", f"subjects, sorted by {forward}", "standardised path", (-1.8, 1.6))],
        f"A reciprocal pair by subject, within ±1.5. The signs are opposite in {opposed} of "
        f"{len(pair)}. The two estimates trade off, so that alone does not show negative feedback.",
    )


def _labelled(paths: pd.DataFrame) -> pd.DataFrame:
    return paths.assign(path=paths["source"] + " → " + paths["target"])
