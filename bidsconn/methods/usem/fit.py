"""``usem`` in the registry, and the tables of one subject's model, which ``gimme`` shares."""

import dataclasses
import operator
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives.tables import Table, frame_of
from bidsconn.errors import Excluded, listing
from bidsconn.methods.base import KEY, Cohort, Context, GroupResult, Method, Result, warned
from bidsconn.methods.task_runs import runs_with_events
from bidsconn.methods.usem import columns
from bidsconn.methods.usem.settings import UsemSettings
from bidsconn.models.sem.result import UsemResult
from bidsconn.models.sem.rules import MEMORY, MOST_ORDER, Rules
from bidsconn.models.sem.search import Step
from bidsconn.models.sem.terms import Terms
from bidsconn.models.sem.unified import usem
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

#: Beyond this many regions the methods run only when they are named.
MOST_REGIONS = 24

ARROWS = (
    "The source predicts the target in the same volume (solid) or from earlier ones (dashed, "
    "dotted), given the other paths. The direction of a solid arrow rests on the lagged paths, "
    "and in one subject's BOLD it is little better than chance."
)
REFERENCES = (
    "Beltz AM, Molenaar PCM (2015). A posteriori model validation for the temporal order of "
    "directed functional connectivity maps. Frontiers in Neuroscience 9, 304.",
    "Gates KM, Molenaar PCM, Hillary FG, Ram N, Rovine MJ (2010). Automatic search for fMRI "
    "connectivity mapping: an alternative to Granger causality testing using formal equivalences "
    "among SEM path modeling, VAR, and unified SEM. NeuroImage 50, 1118-1125.",
)
_MIXED_STEPS = (
    "The subjects' series differ in their low-pass band, so one lag does not span the same time "
    "in all, and that can pass for a group difference. Use gimme, which gives everyone one step, "
    "or state the filter in the sidecars."
)
_REVISIONS = {"start": "none", "a": "paths freed", "b": "new search"}
_INDICES = {"ChiSquare": "chisq", "Df": "df", "RMSEA": "rmsea", "SRMR": "srmr", "CFI": "cfi"}
_INDICES |= {"NNFI": "nnfi", "PCLOSE": "pclose", "GFI": "gfi", "AGFI": "agfi", "PGFI": "pgfi"}
_INDICES |= {"AIC": "aic", "BIC": "bic"}


def model_options(settings: Settings) -> dict[str, Any]:
    """The ``[usem]`` section as the keyword arguments that both models take."""
    options = dataclasses.asdict(settings.of(UsemSettings)) | {"low_passed": settings.low_passed}
    return {item.name: options[item.name] for item in dataclasses.fields(Rules)}


def usable_runs(series: TimeSeries, settings: Settings) -> tuple[TimeSeries, tuple[str, ...]]:
    """The runs in which the inputs are known, and a warning if that is not all of them."""
    from_events = set(settings.of(UsemSettings).inputs) - set(series.inputs)
    return runs_with_events(series) if from_events else (series, ())


def subject_figures(found: UsemResult) -> dict[str, Any]:
    """The sidecar's figures of a converged model."""
    assert found.whiteness is not None and found.revision is not None
    tests = found.whiteness
    return {
        "Status": _status(found),
        "Order": found.order,
        "Step": found.step,
        "White": tests.white,
        "NearlyWhite": tests.nearly_white,
        "StructureLeft": tests.structure_left,
        "Revision": _REVISIONS[found.revision],
        "Stationary": found.stationary,
        "GoodFit": found.fit is not None and found.fit.good,
        "Paths": len(found.paths),
        "TiedPaths": len(found.tied_paths),
        "Rows": found.n_obs,
        "EffectiveRows": found.effective_rows,
        "LargestRoot": found.largest_root,
        "PortmanteauP": tests.portmanteau.p,
        **{key: getattr(found.fit, name) for key, name in _INDICES.items()},
    }


def subject_result(found: UsemResult) -> Result:
    """The tables, figures and sentences of a converged model."""
    assert found.whiteness is not None
    tests, edges, results = found.whiteness, _edge_table(found), subject_figures(found)
    coloured = "nearly white" if tests.nearly_white else "not white"
    residuals = {True: "white", False: coloured, None: "untested"}[tests.white]
    finding = (
        f"The model has order {found.order} and {len(edges)} paths; its residuals are {residuals}."
    )
    if tests.white is False:
        first, *later = (attempt["structure_left"] for attempt in found._attempts)
        finding += f" Their past predicts {tests.structure_left:.1%} of their variance"
        finding += f" ({first:.1%} before revision)." if later else "."
    if not (results["GoodFit"] or found.poor_fit):
        finding += " It misses the rule for a good fit, but chi-square does not reject it."
    findings = (finding, *_step_findings({found.step}), *tie_findings(found.tied_paths))
    return Result(edges, dict(_tables(found)), results, findings, found.warnings)


def _step_findings(steps: Collection[int]) -> Iterator[str]:
    if stepped := [str(step) for step in sorted(steps) if step > 1]:
        yield f"The series are low-passed, so lags go in steps of {' or '.join(stepped)} volumes."


def tie_findings(paths: Sequence[str]) -> Iterator[str]:
    """The sentence on tied paths, if there are any."""
    if paths:
        yield f"The direction of {listing(paths)} is arbitrary: another path fits exactly as well."


def order_summary(results: Mapping[str, Mapping[str, Any]]) -> Result:
    """The group's table of subjects, and the share who needed each order."""
    keys = {"status": "Status", "order": "Order", "white": "White", "stationary": "Stationary"}
    keys |= {"good_fit": "GoodFit", "revision": "Revision", "paths": "Paths", "rows": "Rows"}
    keys |= {name: key for key, name in _INDICES.items() if name in columns.SUBJECTS}
    keys |= {"structure_left": "StructureLeft", "step": "Step"}
    subjects = pd.DataFrame(
        [
            {"subject": s} | {n: own.get(key) for n, key in keys.items()}
            for s, own in results.items()
        ]
    )
    white = subjects["white"].eq(True)
    nearly = np.array([bool(own.get("NearlyWhite")) for own in results.values()])
    steps = Counter(own.get("Step", 1) for own in results.values())
    orders = [o for o in range(1, subjects["order"].max() + 1) if any(o % k == 0 for k in steps)]
    counts = {
        name: [int((flags & (subjects["order"] == order)).sum()) for order in orders]
        for name, flags in (("white", white), ("not_white", ~white), ("nearly_white", nearly))
    }
    table = pd.DataFrame({"order": orders, **counts})
    table.insert(3, "share", table["white"] / len(subjects))
    tables = {
        "desc-fit_subjects": Table(subjects, "Each subject's final model.", columns.SUBJECTS),
        "desc-validation_orders": Table(table, "The orders that subjects needed.", columns.ORDERS),
    }
    means = {f"Mean{key}": subjects[n].mean() for key, n in _INDICES.items() if n in subjects}
    findings = [_whiteness_finding(table, subjects), *_step_findings(steps)]
    if tied := sum(bool(own.get("TiedPaths")) for own in results.values()):
        findings.append(
            f"{tied} of {len(subjects)} subjects have a path whose direction is arbitrary, since "
            "another fits exactly as well. The edge tables mark it as tied."
        )
    if (left := subjects["structure_left"].dropna()).size:
        means["MedianStructureLeft"] = left.median()
    # A cutoff that is measured can fall either side of a step's bound in a few subjects.
    alike = max(steps) <= 1.5 * min(steps) and max(steps.values()) >= 0.9 * len(subjects)
    warnings = () if alike else (_MIXED_STEPS,)
    return Result(tables=tables, results=means, findings=tuple(findings), warnings=warnings)


def _whiteness_finding(orders: pd.DataFrame, subjects: pd.DataFrame) -> str:
    white, nearly = orders[orders["white"] > 0], orders["nearly_white"].sum()
    text = f"Residuals are white in {white['white'].sum()} of {len(subjects)} subjects"
    if len(white):
        each = (f"{n} at order {o}" for o, n in zip(white["order"], white["white"], strict=True))
        text += f" ({', '.join(each)})"
    text += f", and nearly white in {nearly}." if nearly else "."
    if (left := subjects["structure_left"][subjects["white"].eq(False)].dropna()).size:
        text += f" If not white, their past predicts a median {left.median():.1%} of the variance."
    return text


def describe_models(settings: Settings, *, searched: bool) -> str:
    """The sentences on inputs, on the search and on order validation."""
    options = settings.of(UsemSettings)
    text = ""
    if options.inputs:
        effects = ["direct effects"] * bool(options.input_lags)
        effects += ["bilinear modulation of paths"] * bool(options.modulation_lags)
        text += (
            f" The inputs {', '.join(options.inputs)} (events convolved with the double gamma, "
            f"ready regressors as given) entered with {' and '.join(effects)}."
        )
    if searched:
        level = f"alpha = {options.alpha:g}, "
        level += "uncorrected" if options.correction == "none" else "Bonferroni-corrected"
        until = {
            "significance": f"none was significant ({level})",
            "fit": "two of four fit indices were excellent",
            "either": f"two of four fit indices were excellent or none was significant ({level})",
        }[options.stop]
        text += (
            f" Individual paths were freed by their modification indices until {until}, and "
            "trimmed by Wald tests"
        )
        turns = options.reorient and options.conventions != "rgimme"
        text += "; contemporaneous paths were reversed where that fitted better." if turns else "."
    tests = "the block-Toeplitz white-noise test"
    if options.whiteness == "all":
        tests = "a portmanteau test that is robust to changing variance,"
        tests += " and the largest modification index of a lagged path"
    text += f" One-step-ahead errors were tested with {tests} (Beltz and Molenaar 2015)"
    if searched and options.revise:
        top = f"order {Rules.of(model_options(settings)).top_order(None, 1)}"
        if options.max_order is None and options.conventions == "standard":
            top = f"a lag of {MEMORY:g} s, or {top} if that was longer,"
        text += f", and models were revised up to {top} until the errors were white"
    return f"{text}."


def rule_warnings(settings: Settings) -> Iterator[str]:
    """The flaws of the paper's and of R's rules that are in force."""
    options = settings.of(UsemSettings)
    if options.correction == "none":
        yield (
            "Paths were tested without a correction, as in Beltz and Molenaar (2015), so most "
            "subjects have a false one. Set usem.correction=bonferroni."
        )
    if options.whiteness == "indices":
        yield (
            "The two-of-four rule alone judged the residuals, and it misses lagged paths. Set "
            "usem.whiteness=all."
        )
    if options.stop != "significance":
        yield (
            "The search stopped at a good fit, as in R gimme, which misses individual paths. Set "
            "usem.stop=significance."
        )
    if options.conventions == "rgimme":
        yield (
            "R gimme's rules lose group paths in a large study, and let unstable models pass. Set "
            "usem.conventions=standard."
        )


def check_paths(settings: Settings, regions: Sequence[str], listed: Sequence[str] = ()) -> None:
    """Refuse options and paths that do not fit these regions."""
    names = [name for name in regions if name not in settings.of(UsemSettings).inputs]
    terms = _every_term(names, model_options(settings))
    terms.check_allowed(terms.parse(listed))


def _every_term(regions: Sequence[str], options: Mapping[str, Any]) -> Terms:
    """The terms that these regions could have at any repetition time."""
    return Terms(regions, Rules.of({**options, "max_order": options["max_order"] or MOST_ORDER}))


def unsuitable(settings: Settings, regions: int) -> str | None:
    """Why the uSEM family is not run by default on so many regions."""
    if regions < 2:
        return "it needs at least 2 regions"
    if regions > MOST_REGIONS:
        return f"more than {MOST_REGIONS} regions need long scans; name it in --methods to run it"
    return None


def _edge_table(found: UsemResult) -> pd.DataFrame:
    numbers = operator.attrgetter(*list(columns.EDGES)[2:])
    rows = [(*edge[:4], 1, *numbers(edge)) for edge in found._edges]
    return frame_of(rows, [*KEY, *columns.EDGES])


def _status(found: UsemResult) -> str:
    assert found.whiteness is not None and found.fit is not None
    faults = {
        "not stationary": not found.stationary,
        "runaway feedback": found.loop_gain >= 1,
        "not white": found.whiteness.white is False and not found.whiteness.nearly_white,
        "nearly white": found.whiteness.nearly_white,
        "whiteness untested": found.whiteness.white is None,
        "poor fit": found.poor_fit,
    }
    return ", ".join(name for name, present in faults.items() if present) or "good"


def _tables(found: UsemResult) -> Iterator[tuple[str, Table]]:
    attempts = frame_of([list(row.values()) for row in found._attempts], found._attempts[0])
    tested = "Each model that was tested; the last is kept."
    yield "desc-validation_steps", Table(attempts, tested, columns.ATTEMPTS)
    steps = frame_of(found._steps, Step._fields)
    yield "desc-search_steps", Table(steps, "Every decision of the search.", columns.STEPS)
    if not found.parts:
        return
    fitted = {n: p for n, p in found.parts.items() if isinstance(p, UsemResult) and p.whiteness}
    rows = [
        (name, _status(fitted[name]), fitted[name].order, fitted[name].n_obs)
        if name in fitted
        else (name, part if isinstance(part, str) else part.warnings[0], None, None)
        for name, part in found.parts.items()
    ]
    yield "desc-split_parts", Table.of_rows(rows, "The parts of the split series.", columns.PARTS)
    if edges := {name: _edge_table(part) for name, part in fitted.items() if part.paths}:
        table = pd.concat(edges, names=["part"]).reset_index(0)
        yield "desc-split_paths", Table(table, "The paths of each part.", columns.PART_EDGES)


def _fit_unit(series: TimeSeries, context: Context) -> Result:
    listed, options = context.settings.of(UsemSettings).paths, model_options(context.settings)
    # The settings were checked against all regions, of which this subject may lack some.
    if named := options["modulated"]:
        options["modulated"] = [name for name in named if name in series.regions]
        options["modulation_lags"] *= bool(options["modulated"])
    terms = _every_term(series.regions, options | {"required": (), "forbidden": ()})
    for key in ("required", "forbidden"):
        options[key] = terms.known(options[key])
    series, warnings = usable_runs(series, context.settings)
    found = usem(series, paths=terms.known(listed) if listed else None, **options)
    if found.status != "converged":
        raise Excluded(found.warnings[0])
    return warned(subject_result(found), *warnings)


def _summarise(cohort: Cohort, context: Context) -> GroupResult:
    summary = order_summary({name: own.results for name, own in cohort.outputs.items()})
    return GroupResult(warned(summary, *rule_warnings(context.settings)))


def _describe(settings: Settings) -> str:
    confirmatory = bool(settings.of(UsemSettings).paths)
    return (
        f"A {'confirmatory' if confirmatory else 'data-driven'} unified structural equation model "
        "(uSEM; Gates et al. 2010) was fitted to each subject by maximum likelihood."
    ) + describe_models(settings, searched=not confirmatory)


METHOD = Method(
    name="usem",
    title="Unified SEM",
    arrows=ARROWS,
    describe=_describe,
    references=REFERENCES,
    columns=columns.EDGES,
    fit_unit=_fit_unit,
    summarise=_summarise,
    check=lambda settings, regions: check_paths(settings, regions, settings.of(UsemSettings).paths),
    unsuitable=unsuitable,
    graph="paths",
    time="steps",
    rehearsals=({},),
)
