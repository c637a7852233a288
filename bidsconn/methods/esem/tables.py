"""The tables that exploratory SEM writes, and what their columns hold."""

import pandas as pd

from bidsconn.derivatives.tables import Table
from bidsconn.methods.base import Mapper
from bidsconn.models.sem.exploratory import EsemResult

EDGE_COLUMNS = {
    "weight": "Standardised path",
    "selected": "1 for every path of the winning model",
    "estimate": "Path coefficient between z-scored series",
    "se": "Standard error of the estimate",
    "z": "Estimate over its standard error: the paper's t-score",
    "oriented": "0 when a model that fits identically, in the base or not, lacks or reverses it",
}

_COLUMNS = {
    "paths": "The model's paths, as source -> target",
    "chisq": "Chi-square on the regions that have a path, with the multiplier N - 1",
    "df": "Its degrees of freedom; with esem.df = paper, one more a region",
    "n_paths": "Number of paths",
    "n_regions": "Regions that have a path",
    "rmsea": "Root mean square error of approximation",
    "pclose": "P-value of the hypothesis that the RMSEA is at most 0.05",
    "srmr": "Standardised root mean square residual",
    "gfi": "Goodness-of-fit index",
    "agfi": "Adjusted goodness-of-fit index",
    "pgfi": "Parsimony goodness-of-fit index",
    "aic": "Chi-square plus twice the parameters, as in LISREL; only for the same regions",
    "min_t": "Least absolute t-score of a path",
    "max_psi_t": "Greatest t-score of a residual variance",
    "max_r2": "Greatest magnitude of a region's R squared",
    "diagonal_error": "Greatest distance of a reproduced variance from 1",
    "chisq_all": "Chi-square on all regions of the base model; one with no path is independent",
    "df_all": "Its true degrees of freedom",
    "bic": "chisq_all - df_all ln N; lower is better",
    "recursive": "1 for a model without feedback loops",
    "fit_class": "Shared by the models that fit identically; n/a beyond the kept models",
    "equivalents": "Other models that fit identically",
    "rank_bic": "Rank among the survivors by BIC",
    "rank_psi": "Rank among the survivors by max_psi_t, n_regions, srmr, agfi and pgfi; the "
    "first esem.shortlist are sorted again without max_psi_t",
    "excluded": "Every rule that excludes the model; n/a for a survivor",
    "rank": "Rank among the survivors by the ranking in use",
    "reason": "Rule of exclusion",
    "models": "Models that break the rule; a model can break several",
    "left_out": "Subjects left out",
    "subsets": "Subsets in which the models were ranked",
    "exact": "1 when these are all subsets, 0 when they are a random sample",
    "mean_points": "Mean Borda points: the worst model gets 1, and each better one 1 more",
    "share_first": "Share of the subsets in which the model is first",
    "split": "Random split",
    "half": "Its half",
    "same": "1 when the half's winner is the whole sample's, or fits identically to it",
    "overlap": "Paths in both winners over paths in either, for the nearest equivalent",
    "winner_rank": "Rank in this half of the whole sample's winner; n/a when it is excluded",
    "model": "A top model by its rank, or the winner of a half",
    "source": "Region that the path leaves",
    "target": "Region that the path enters",
    "estimate": EDGE_COLUMNS["estimate"],
    "in_winner": "1 for a path of the winner",
    "share_top": "Share of the top models that have the path",
    "share_surviving": "Share of the ranked survivors that have the path",
    "bic_weight": "The same, with each model weighted by exp(-BIC / 2)",
    "share_halves": "Share of the halves' winners that have the path",
    "participant_id": "Subject",
    "volumes": "Usable volumes",
    "status": "converged, not converged or unidentified",
    "fits": "1 when the model has a solution with PCLOSE above esem.min_pclose, by default 0.05",
    "weight": EDGE_COLUMNS["weight"],
}


def tables(fit: EsemResult, mapper: Mapper) -> dict[str, Table]:
    """Every table by the tail of its name; one that would be empty is left out."""
    subjects = fit.subjects.rename(columns={"subject": "participant_id"})
    subjects["participant_id"] = "sub-" + subjects["participant_id"]
    weights = pd.DataFrame(
        [
            (f"sub-{subject}", edge.source, edge.target, edge.weight)
            for subject, edges in fit.subject_edges.items()
            for edge in edges.itertuples()
        ],
        columns=["participant_id", "source", "target", "weight"],
    )
    reasons = pd.DataFrame(fit.reasons.items(), columns=["reason", "models"])
    best = "The best survivors." if fit.surviving else "The models that break the fewest rules."
    small = {
        "desc-best_models": (fit.best, best),
        "desc-equivalent_models": (fit.equivalents, "The models that fit as the winner does."),
        "desc-exclusions_counts": (reasons, "How many models each rule excludes."),
        "desc-top_paths": (fit.top_paths, "Paths of the top models and of the halves' winners."),
        "desc-frequency_paths": (fit.frequencies, "How often the good models have each path."),
        "desc-borda_stability": (fit.borda, "The top models, ranked with subjects left out."),
        "desc-halves_stability": (fit.halves, "The winner of a full search in each half sample."),
        "desc-fit_subjects": (subjects, "The winner, fitted to each subject."),
        "desc-subjects_paths": (weights, "The winner's paths in each subject."),
    }
    every = "Every submodel" if fit.exhaustive else "Not exhaustive: each submodel that was fitted"
    models = Table(
        fit.models(map=mapper),
        f"{every}, the ranked ones first.",
        _described(fit.best),
        compressed=True,
    )
    return {"models": models} | {
        tail: Table(rows, description, _described(rows))
        for tail, (rows, description) in small.items()
        if len(rows)
    }


def _described(rows: pd.DataFrame) -> dict[str, str]:
    return {name: _COLUMNS[name] for name in rows}
