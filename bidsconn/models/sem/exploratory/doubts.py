"""In whole sentences, what to act on in an exploratory SEM, and what its data leave open."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bidsconn.errors import listing
from bidsconn.models.sem import indices
from bidsconn.models.sem.exploratory.confirm import Winner
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.ranking import nearest
from bidsconn.models.sem.exploratory.scores import Problem, spell_reasons
from bidsconn.models.sem.exploratory.search import RESTARTS, Search

# Differences in BIC that Raftery (1995) calls strong and very strong evidence.
_STRONG_BIC = 6
_DECISIVE_BIC = 10
_OVERSTATED = 1.25


def of_search(whole: Search) -> Iterator[str]:
    """Warnings about a search that found nothing, or may have missed the best."""
    if whole.survivors.empty:
        yield "No submodel survives the exclusions, so there is no winner." + _nearest(whole)
    elif whole.visited is not None and 2 * _agreeing(whole) < RESTARTS:
        yield (
            f"The search was not exhaustive, and only {_agreeing(whole)} of its {RESTARTS} runs "
            "found the winner, so a better model may have been missed. Raise esem.budget."
        )


def of_conventions(problem: Problem, pool: Pool) -> Iterator[str]:
    """The flaws of those of the paper's conventions that are in use, each with its remedy."""
    if (ratio := problem.n_obs / pool.effective) > _OVERSTATED:
        yield (
            f"Every volume counts as independent, as in James et al. (2009), but they are "
            f"autocorrelated or the subjects differ: the {problem.n_obs:,.0f} are worth about "
            f"{pool.effective:,.0f}. Chi-square overstates the evidence {ratio:.1f}-fold, and "
            "t-scores are too large. Set esem.effective_n=true."
        )
    if problem.rules.ranking == "psi":
        yield (
            "The Psi t-score does not measure unexplained variance: it is the same for every "
            "region outside a feedback loop, so this ranking favours loops. Compare rank_bic, or "
            "set esem.ranking=bic."
        )
    if problem.rules.df == "paper":
        yield (
            "The degrees of freedom count the zero means, as in James et al. (2009), so RMSEA, "
            "PCLOSE and PGFI flatter every model. Set esem.df=true."
        )


def of_winner(whole: Search, winner: Winner) -> Iterator[str]:
    """Warnings about the model that ranks first."""
    problem, row = whole.problem, whole.survivors.iloc[0]
    if indices.pclose(row["chisq_all"], row["df_all"], problem.n_obs - 1) <= problem.rules.misfit:
        first, second, gap = winner.worst_pair()
        yield (
            "The winner does not fit the regions of the base model closely, by PCLOSE on the true "
            f"degrees of freedom. It misses the correlation of {first} and {second} most, by "
            f"{gap:.2f}. Check whether the base model lacks a path, or a region that drives both."
        )
    lowest = whole.models.loc[[whole.models["bic"].idxmin()]]
    if lowest["reasons"].item() and (gap := row["bic"] - lowest["bic"].item()) > _DECISIVE_BIC:
        reasons = spell_reasons(lowest["reasons"].to_numpy())[0]
        yield (
            f"The exclusions decide the result: an excluded model ({reasons}) has a BIC "
            f"{gap:,.0f} below the winner's. Compare it in the table of models."
        )
    if winner.loop_gain >= 1:
        yield (
            f"The winner's feedback loops have a gain of {winner.loop_gain:.2f}, so they settle to "
            "no equilibrium and their weights are not effects. Allow fewer loops in the base model."
        )


def of_checks(halves: pd.DataFrame, subject_edges: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Warnings from the split halves and from the subjects' fits."""
    if len(halves) and halves["same"].mean() < 0.5:
        yield (
            f"The winner does not replicate: {halves['same'].sum()} of {len(halves)} half samples "
            "find it or an equivalent. Rely on the paths that most halves share."
        )
    if wild := sum(edges["weight"].abs().max() > 1 for edges in subject_edges.values()):
        yield (
            f"{wild} of {len(subject_edges)} subjects have a standardised path beyond 1 in "
            "magnitude, as happens in a loop that one subject's data hardly identify. Prefer the "
            "rank and median tests of these weights to the GLM."
        )


def left_open(whole: Search, edges: pd.DataFrame, borda: pd.DataFrame) -> Iterator[str]:
    """Notes on how far the data single out the winner."""
    if whole.visited is not None:
        yield (
            f"The search was not exhaustive; {_agreeing(whole)} of its {RESTARTS} independent runs "
            "found the winner."
        )
    if len(open_ := edges[edges["oriented"] == 0]):
        paths = listing(open_["source"] + " -> " + open_["target"])
        others = whole.survivors["equivalents"].iloc[0]
        why = (
            f"the winner is one of {others + 1:.0f} submodels that fit identically"
            if others
            else "reversing them fits identically, and only the base model rules that out"
        )
        yield f"The data cannot give the direction of {paths}: {why}."
    yield from _close_rivals(whole)
    first = borda.loc[borda["rank"] == 1, "share_first"]
    if len(first) and first.min() < 0.8:
        yield (
            f"With some subjects left out, the winner stays first in as few as {first.min():.0%} "
            "of the subsets."
        )


def _agreeing(whole: Search) -> int:
    return int(np.isin(whole.restarts, whole.equivalent_to_winner()).sum())


def _close_rivals(whole: Search) -> Iterator[str]:
    base, survivors = whole.problem.base, whole.survivors
    close = (survivors["bic"] - survivors["bic"].iloc[0]).abs() < _STRONG_BIC
    certain = np.bitwise_and.reduce(whole.equivalent_to_winner())
    if contested := certain & ~np.bitwise_and.reduce(survivors.loc[close, "model"].to_numpy()):
        yield (
            f"The evidence for {base.spell(np.array([contested]))[0]} is weak: a submodel with a "
            f"BIC within {_STRONG_BIC} of the winner's lacks or reverses each of these paths."
        )


def _nearest(whole: Search) -> str:
    rows = nearest(whole.models, 1)
    if rows.empty:
        return ""
    paths, reasons = whole.problem.base.spell(rows["model"]), rows["reasons"].to_numpy()
    return f" The nearest is {paths[0]}, which is excluded for {spell_reasons(reasons)[0]}."
