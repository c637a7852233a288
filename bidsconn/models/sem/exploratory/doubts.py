"""What to doubt about an exploratory SEM, in whole sentences."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bidsconn.errors import listing
from bidsconn.models.sem import indices
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.ranking import nearest
from bidsconn.models.sem.exploratory.scores import spell_reasons
from bidsconn.models.sem.exploratory.search import KEPT, RESTARTS, Search, cost

# Differences in BIC that Raftery (1995) calls strong and very strong evidence.
_STRONG_BIC = 6
_DECISIVE_BIC = 10
_OVERSTATED = 1.25


def of_search(whole: Search, pool: Pool) -> Iterator[str]:
    """Doubts about the search and its conventions."""
    base, rules = whole.problem.base, whole.problem.rules
    if whole.survivors.empty:
        yield "No submodel survives the exclusions, so there is no winner." + _nearest(whole)
    if whole.visited is not None:
        agreeing = np.isin(whole.restarts, whole.equivalent_to_winner()).sum()
        yield (
            f"The search was not exhaustive. {cost(len(base))} A stochastic search fitted "
            f"{whole.tried:,}, and {agreeing} of its {RESTARTS} independent runs found the "
            "winner. A better model, or an equivalent one, may have been missed."
        )
    if whole.tally[0] > KEPT:
        yield f"Only the first {KEPT:,} of the {whole.tally[0]:,} survivors are ranked."
    if (ratio := whole.problem.n_obs / pool.effective.sum()) > _OVERSTATED:
        yield (
            f"Volumes are autocorrelated: the {pool.volumes.sum():,.0f} are worth about "
            f"{pool.effective.sum():,.0f} independent ones. Chi-square overstates the evidence "
            f"{ratio:.1f}-fold, so t-scores are too large and BIC keeps too many paths. Judge by "
            "the stability over subjects, or set esem.effective_n."
        )
    if rules.ranking == "psi":
        yield (
            "The Psi t-score does not measure unexplained variance: it is the same for every "
            "region outside a feedback loop, so this ranking favours loops. Compare rank_bic."
        )
    if rules.df == "paper":
        yield (
            "The degrees of freedom count the zero means, as in James et al. (2009), so RMSEA, "
            "PCLOSE and PGFI flatter every model."
        )


def of_winner(whole: Search, edges: pd.DataFrame, loop_gain: float) -> Iterator[str]:
    """Doubts about the model that ranks first."""
    if whole.survivors.empty:
        return
    problem, winner = whole.problem, whole.survivors.iloc[0]
    if len(open_ := edges[edges["oriented"] == 0]):
        paths = listing(open_["source"] + " -> " + open_["target"])
        why = (
            f"the winner is one of {winner['equivalents'] + 1:.0f} submodels that fit identically"
            if winner["equivalents"]
            else "reversing them fits identically, and only the base model rules that out"
        )
        yield f"The data cannot give the direction of {paths}: {why}."
    yield from _close_rivals(whole)
    dropped = set(problem.base.regions) - {*edges["source"], *edges["target"]}
    pclose = indices.pclose(winner["chisq_all"], winner["df_all"], problem.n_obs - 1)
    if dropped and pclose <= problem.rules.min_pclose:
        yield (
            f"The winner leaves out {listing(sorted(dropped))}, and fits closely only on its own "
            "regions. A region that is left out may drive those that are in."
        )
    lowest = whole.models.loc[[whole.models["bic"].idxmin()]]
    if lowest["reasons"].item() and (gap := winner["bic"] - lowest["bic"].item()) > _DECISIVE_BIC:
        reasons = spell_reasons(lowest["reasons"].to_numpy())[0]
        yield (
            f"The exclusions decide the result: an excluded model ({reasons}) has a BIC "
            f"{gap:,.0f} below the winner's."
        )
    if loop_gain >= 1:
        yield (
            f"The winner's feedback loops have a gain of {loop_gain:.2f}, so they settle to no "
            "equilibrium and their weights are not effects."
        )


def of_checks(
    borda: pd.DataFrame, halves: pd.DataFrame, subject_edges: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    """Doubts from the stability checks and from the subjects' fits."""
    first = borda.loc[borda["rank"] == 1, "share_first"]
    if len(first) and first.min() < 0.8:
        yield (
            f"The winner depends on a few subjects: with some left out, it stays first in as few "
            f"as {first.min():.0%} of the subsets."
        )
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
