"""The participant level: plan, check, then run every unit."""

import collections
import functools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bidsconn.dataset.discover import discover
from bidsconn.dataset.runs import Plan, Problem, Unit
from bidsconn.derivatives import names, stale
from bidsconn.derivatives.citation import write_citation
from bidsconn.derivatives.compact import refuse_as_input
from bidsconn.derivatives.description import check_apart, check_ours, describe
from bidsconn.derivatives.origin import Dataset
from bidsconn.derivatives.reader import readable_units
from bidsconn.derivatives.writer import remove_step, sweeping, write_record
from bidsconn.errors import BidsconnError, Excluded, listing
from bidsconn.methods.base import Mapper
from bidsconn.methods.options import OPTIONS, build
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.preproc.template import template_space
from bidsconn.settings import Settings
from bidsconn.settings.load import Layer
from bidsconn.settings.values import plain
from bidsconn.signals import pipeline
from bidsconn.workflow import idle, selection
from bidsconn.workflow.executor import open_executor
from bidsconn.workflow.outcomes import Outcome, conclude, record_failure, run_all, write_pages
from bidsconn.workflow.same_study import check_same_study
from bidsconn.workflow.series_step import SeriesJob
from bidsconn.workflow.unit import UnitJob, run_unit

logger = logging.getLogger(__name__)


class Checked(NamedTuple):
    """The jobs that can run, the names of their regions, and the problems of the others."""

    plan: Plan
    jobs: list[UnitJob]
    regions: tuple[str, ...]
    problems: list[Problem]
    refused: list[Outcome]


def run_participant(bids_dir: Path, root: Path, given: Layer, own: Layer | None = None) -> int:
    """Run the participant level; return the exit code. ``own`` is ``given`` without a preset."""
    settings = build(given)
    plan, jobs, _, problems, refused = check_study(bids_dir, root, given, own)
    if settings.dry_run:
        _print_plan(jobs, problems)
        return min((outcome.exit_code for outcome in refused if outcome.exit_code), default=0)

    subjects = {job.series.entities["sub"] for job in jobs}
    describe(root, plan.source, {job.series.entities["atlas"] for job in jobs})
    try:
        with open_executor(settings.nprocs, settings.scheduler) as mapper:
            code = conclude([*refused, *_run(root, jobs, problems, settings, mapper)])
    finally:
        stale.mark(root, subjects)
    if subjects and (page := names.subject_report(root, min(subjects))).exists():
        logger.info("Report: %s%s", page.resolve(), ", and so on" * (len(subjects) > 1))
    return code


def check_study(bids_dir: Path, root: Path, given: Layer, own: Layer | None = None) -> Checked:
    """Plan the participant level, and check all that can be checked before any work."""
    settings = build(given)
    check_apart(root, filter(None, [bids_dir, settings.derivatives]))
    check_ours(root)
    refuse_as_input(settings.derivatives or bids_dir, settings.participant_label)
    plan = discover(bids_dir, settings, output_dir=root)
    check_apart(root, [plan.source])
    dataset = Dataset(bids_dir, plan.source, root)
    check_same_study(dataset, settings)
    for note in plan.notes:
        logger.info("%s", note)
    series_jobs, regions, problems = _check(root, plan, settings)
    refused = [Outcome.of_error(names.stem(p.entities), p.error, root) for p in problems]
    for outcome in refused:
        logger.error("%s cannot be analysed: %s", outcome.name, outcome.reason)
    methods = _methods(settings, regions) if series_jobs else ()
    requested = {
        key: plain(value)
        for key, value in sorted(given.items())
        if key == "methods" or OPTIONS[key].stage in ("fit", "group")
    }
    jobs = [UnitJob(series, methods, requested, dataset) for series in series_jobs]
    logger.info(
        "%d units, %d regions; methods: %s.", len(jobs), len(regions), listing(methods) or "none"
    )
    if jobs:
        _warn_idle(given if own is None else own, settings, methods, series_jobs)
    return Checked(plan, jobs, regions, problems, refused)


def _check(
    root: Path, plan: Plan, settings: Settings
) -> tuple[list[SeriesJob], tuple[str, ...], list[Problem]]:
    """Jobs whose regions fit their runs, the names of all regions, and every problem."""
    load_regions = functools.cache(lambda kind: pipeline.load_regions(settings, kind))
    template = functools.cache(template_space)
    jobs, problems = [], list(plan.problems)
    found: dict[str, None] = {}
    for unit in plan.units:
        regions = load_regions(unit.runs[0].kind)
        try:
            for run in unit.runs:
                found |= dict.fromkeys(pipeline.region_names(run, regions, settings))
        except BidsconnError as error:
            problems.append(Problem(unit.entities, error))
        else:
            space = template() if _needs_template(unit, settings) else None
            jobs.append(SeriesJob(root, plan.source, unit, regions, settings, space))
    if not jobs and len(problems) > len(plan.problems) and problems[-1].error.exit_code == 64:
        raise problems[-1].error  # the fault lies in the command, not in the subjects
    return jobs, tuple(name for name in found if name not in settings.named("inputs")), problems


def _needs_template(unit: Unit, settings: Settings) -> bool:
    return any(
        run.kind == "raw" or (run.kind == "volume" and settings.grey_matter and not run.grey_matter)
        for run in unit.runs
    )


def _methods(settings: Settings, regions: Sequence[str]) -> tuple[str, ...]:
    per_unit = (name for name in NAMES if get_method(name).fit_unit)
    chosen = settings.methods or selection.suitable(per_unit, settings, regions)
    ordered = selection.checked(chosen, settings, regions)
    return tuple(name for name in ordered if get_method(name).fit_unit)


def _warn_idle(
    own: Layer, settings: Settings, methods: Sequence[str], jobs: Sequence[SeriesJob]
) -> None:
    later = [name for name in NAMES if not get_method(name).fit_unit]
    kinds = {job.unit.runs[0].kind for job in jobs}
    job = idle.Job(settings, settings.methods or [*methods, *later], kinds)
    for sentence in idle.without_effect(own, job):
        logger.warning("%s", sentence)


def _print_plan(jobs: Sequence[UnitJob], problems: Sequence[Problem]) -> None:
    for job in jobs:
        print(names.stem(job.series.entities))
        for run in job.series.unit.runs:
            print(f"  {run.kind}, TR {run.tr:g} s: {run.path}")
            for role, path in vars(run).items():
                if isinstance(path, Path) and path != run.path:
                    print(f"    {role.replace('_', ' ')}: {path}")
            for warning in run.warnings:
                print(f"    warning: {warning}")
    subjects = {job.series.entities["sub"] for job in jobs}
    print(f"{len(jobs)} units of {len(subjects)} subjects would run; {len(problems)} problems.")


def _run(
    root: Path,
    jobs: Sequence[UnitJob],
    problems: Sequence[Problem],
    settings: Settings,
    mapper: Mapper,
) -> list[Outcome]:
    planned = collections.defaultdict(list)
    for job in jobs:
        planned[job.series.entities["sub"]].append(job)
    folders = {names.folder(root, job.series.entities) for job in jobs}
    with sweeping([root, root / "logs", *folders]):
        for subject, own in planned.items():
            _drop_superseded(root, subject, own)
        _record_problems(root, problems)
        outcomes = run_all(
            mapper,
            # A lone unit lends the executor to its methods.
            functools.partial(run_unit, mapper=mapper) if len(jobs) == 1 else run_unit,
            jobs,
            title="units",
            on_lost=lambda job, error: record_failure(root, job.series.entities, error),
        )
        if not settings.no_report:
            due = [s for s in planned if not names.subject_report(root, s).exists()]
            outcomes += write_pages(mapper, root, due)
        _cite(root, list(planned))
    return outcomes


def _record_problems(root: Path, problems: Sequence[Problem]) -> None:
    """Leave the reasons for the group level, in records that have no ``atlas``."""
    grouped = collections.defaultdict(list)
    for problem in problems:
        if "sub" in problem.entities:
            grouped[names.stem(problem.entities)].append(problem)
    for same in grouped.values():
        status = "excluded" if all(isinstance(p.error, Excluded) for p in same) else "failed"
        reason = " ".join(str(problem.error) for problem in same)
        write_record(root, same[0].entities, {"Status": status, "Reason": reason})


def _drop_superseded(root: Path, subject: str, jobs: Sequence[UnitJob]) -> None:
    """Remove mended problems, and units whose runs are now grouped otherwise (``--per-run``)."""
    current = [job.series.entities for job in jobs]
    for unit in readable_units(root, subject):
        old = unit.base.entities
        if old not in current and any(_nested(old, new) for new in current):
            for output in (*unit.methods.values(), *unit.outdated, unit.base):
                remove_step(output)


def _nested(old: Mapping[str, str], new: Mapping[str, str]) -> bool:
    differing = {key for key, _ in old.items() ^ new.items()}
    if any(key in old and key in new for key in differing):
        return False
    return "atlas" not in old or differing <= {"run", "dir", "echo"}


def _cite(root: Path, subjects: Sequence[str]) -> None:
    for subject in subjects:
        if units := [unit for unit in readable_units(root, subject) if unit.base.done]:
            write_citation(root, units)
            return
