"""Exploratory SEM in the workflow."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

import pandas as pd

from bidsconn.errors import UsageError
from bidsconn.formats.adjacency import read_adjacency
from bidsconn.methods.base import Cohort, Context, GroupResult, Method, Result
from bidsconn.methods.esem.settings import EsemSettings
from bidsconn.methods.esem.tables import EDGE_COLUMNS, tables
from bidsconn.models.sem.exploratory import EsemResult, esem
from bidsconn.models.sem.exploratory.base import Base
from bidsconn.models.sem.exploratory.scores import Rules
from bidsconn.models.sem.exploratory.search import cost
from bidsconn.settings import Settings

logger = logging.getLogger(__name__)

_SATURATED = "The group's model has no degrees of freedom, so its fit cannot be tested."
_LOOP = ("A -> B", "B -> A", "B -> C", "C -> D", "A -> D")  # a loop needs the iterative fit
_LIMITS = {
    "pgfi": "a PGFI of at most {:g}",
    "weak path": "a path with |t| at most {:g}",
    "r squared": "an R squared over {:g} in magnitude",
    "pclose": "a PCLOSE of at most {:g}",
    "diagonal": "a reproduced variance more than {:g} from 1",
}


def _base(settings: Settings, regions: Sequence[str]) -> Base:
    options = settings.of(EsemSettings)
    if options.matrix is None and not options.paths:
        raise UsageError(
            "esem needs a base model. List its paths, as in --set 'esem.paths=A -> B, B -> C', "
            "or name a 0/1 matrix with --set esem.matrix=FILE."
        )
    paths = options.paths if options.matrix is None else read_adjacency(options.matrix, regions)
    try:
        return Base.of(paths, regions)
    except UsageError as error:
        raise UsageError(f"{options.matrix or 'esem.paths'}: {error}") from None


def _check(settings: Settings, regions: Sequence[str]) -> None:
    options, paths = settings.of(EsemSettings), len(_base(settings, regions))
    if options.matrix is not None and options.paths:
        logger.warning("esem: the base model is %s, and esem.paths is not used.", options.matrix)
    if 2**paths <= options.max_models:
        logger.info("esem: %s The split halves add %d more.", cost(paths), 2 * options.splits)
    else:
        logger.warning(
            "esem: %s That is over esem.max_models, so the search is stochastic and not "
            "exhaustive: it fits about %s.",
            cost(paths),
            f"{options.budget:,}",
        )


def _unsuitable(settings: Settings, regions: int) -> str | None:
    if settings.of(EsemSettings).paths or settings.of(EsemSettings).matrix:
        return None
    return "it needs a base model (esem.paths or esem.matrix)"


def _fit_group(cohort: Cohort, context: Context) -> GroupResult:
    options = asdict(context.settings.of(EsemSettings))
    del options["paths"], options["matrix"]
    base = _base(context.settings, cohort.regions)
    fit = esem(cohort.series, base.pairs, **options, seed=context.seed, map=context.map)
    rows = {row["subject"]: row for row in fit.subjects.to_dict("records")}
    group = Result(
        _edges(fit.edges),
        tables=tables(fit, context.map),
        results=_results(fit, len(base)),
        findings=tuple(_findings(fit)),
        warnings=fit.warnings,
    )
    subjects = {name: _subject(edges, rows[name]) for name, edges in fit.subject_edges.items()}
    unsolved = {
        name: f"The group's model gives this subject no path weights: {row['status']}."
        for name, row in rows.items()
        if name not in subjects
    }
    return GroupResult(group, subjects, {**fit.excluded, **unsolved})


def _edges(paths: pd.DataFrame) -> pd.DataFrame:
    edges = paths.copy()
    edges.insert(2, "lag", 0)
    edges.insert(4, "selected", 1)
    return edges


def _subject(edges: pd.DataFrame, row: dict[str, Any]) -> Result:
    names = {"ChiSquare": "chisq", "Df": "df", "RMSEA": "rmsea", "PCLOSE": "pclose", "SRMR": "srmr"}
    results = {name: row[column] for name, column in names.items()} | {"Fits": bool(row["fits"])}
    verdict = "fits" if row["fits"] else "does not fit this subject closely, by PCLOSE"
    finding = f"The group's model {verdict}." if row["df"] else _SATURATED
    return Result(_edges(edges), results=results, findings=(finding,))


def _results(fit: EsemResult, paths: int) -> dict[str, Any]:
    results = {
        "BasePaths": paths,
        "Exhaustive": fit.exhaustive,
        "ModelsFitted": fit.tried,
        "ModelsSurviving": fit.surviving,
        "Volumes": fit.volumes,
        "EffectiveVolumes": fit.effective_volumes,
    }
    return results | ({"ShareFitting": fit.subjects["fits"].mean()} if fit.surviving else {})


def _findings(fit: EsemResult) -> Iterator[str]:
    which = "all" if fit.exhaustive else "a stochastic search of"
    yield f"In {which} {fit.tried:,} submodels, {fit.surviving:,} survive the exclusions."
    if not fit.surviving:
        return
    best = fit.best.iloc[0]
    ranks = (f"{best[name]:,.0f}".replace("nan", "lower") for name in ("rank_bic", "rank_psi"))
    yield (
        f"The winner has {best['n_paths']} paths among {best['n_regions']} regions (RMSEA "
        f"{best['rmsea']:.3f}), and ranks {next(ranks)} by BIC and {next(ranks)} by the paper's "
        "criteria."
    )
    fitting = f"It fits {fit.subjects['fits'].sum()} of {len(fit.subjects)} subjects."
    yield fitting if best["df"] else _SATURATED
    if len(fit.halves):
        yield f"{fit.halves['same'].sum()} of {len(fit.halves)} half samples find it again."
    yield from fit.notes


def _describe(settings: Settings) -> str:
    options = settings.of(EsemSettings)
    rules = Rules(**{item.name: getattr(options, item.name) for item in fields(Rules)})
    limits = {reason: _LIMITS[reason].format(limit) for reason, limit in rules.limits.items()}
    limits["r squared"] += " with a loop gain of 1 or more" * rules.spares_stable_loops
    then = f"the best {rules.shortlist} of them again" if rules.shortlist else "then"
    ranking = {
        "bic": "BIC over all regions of the base model",
        "psi": f"their greatest Psi t-score, {then} by number of regions, SRMR, AGFI and PGFI",
    }
    sentences = [
        "For exploratory structural equation modelling (James et al. 2009), each subject's series "
        "were z-scored and joined, and the submodels of a base model were fitted to their "
        "correlation matrix by maximum likelihood, with uncorrelated residuals: all of them, or "
        f"about {options.budget:,} by stochastic search if there were over {options.max_models:,}.",
        "The sample size was the effective number of volumes, given their autocorrelation and the "
        "differences between subjects." * options.effective_n,
        "Degrees of freedom counted the zero means, as in that paper." * (options.df == "paper"),
        "A model was excluded if it was unidentified, did not converge in "
        f"{options.max_iterations} iterations, or had {', or '.join(limits.values())}.",
        f"The others were ranked by {ranking[options.ranking]}, and the first was fitted to each "
        "subject.",
        f"The best {options.top} were ranked again with up to {options.leave_out} subjects left "
        "out (Borda counts)." * (options.leave_out > 0 and options.top > 1),
        f"The search was repeated in both halves of {options.splits} random splits."
        * (options.splits > 0),
    ]
    return " ".join(filter(None, sentences))


METHOD = Method(
    name="esem",
    title="Exploratory SEM",
    arrows="An arrow is a same-volume path of the best submodel of your base model. The data "
    "support its direction only where oriented is 1, and only if no unmodelled cause is shared.",
    describe=_describe,
    references=(
        "James, G. A., Kelley, M. E., Craddock, R. C., Holtzheimer, P. E., Dunlop, B., Nemeroff, "
        "C., Mayberg, H. S., & Hu, X. P. (2009). Exploratory structural equation modeling of "
        "resting-state fMRI: applicability of group models to individual subjects. NeuroImage, "
        "45, 778-787.",
    ),
    columns=EDGE_COLUMNS,
    fit_group=_fit_group,
    check=_check,
    unsuitable=_unsuitable,
    graph="paths",
    reads=lambda settings, regions: _base(settings, regions).pairs,
    rehearsals=({"esem": {"paths": _LOOP, "min_pclose": 0, "min_pgfi": 0}},),
)
