"""The group level from start to end."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bidsconn.dataset.participants import used_as
from bidsconn.dataset.phenotype import Phenotypes
from bidsconn.derivatives import names, reader, stale
from bidsconn.derivatives.citation import write_citation
from bidsconn.derivatives.description import check_apart, check_ours
from bidsconn.derivatives.origin import Dataset
from bidsconn.derivatives.writer import fingerprint, previous, sweeping
from bidsconn.errors import MissingInputError, NothingSelectedError, OutputError, listing
from bidsconn.methods.base import Mapper
from bidsconn.methods.options import build, values_of
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.report.reuse import set_aside
from bidsconn.settings import Settings
from bidsconn.settings.load import Layer
from bidsconn.workflow import idle
from bidsconn.workflow.environment import release_memory
from bidsconn.workflow.executor import open_executor
from bidsconn.workflow.group import learning, sizes
from bidsconn.workflow.group.analyses import check_name, make_room
from bidsconn.workflow.group.closing import close, write_report
from bidsconn.workflow.group.cohorts import Members, gather, refuse_mixed
from bidsconn.workflow.group.columns import Columns
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.designing import make_design
from bidsconn.workflow.group.joining import labels_of, person_of
from bidsconn.workflow.group.method_step import Study, fitted, run_method
from bidsconn.workflow.group.paragraph import sample_size
from bidsconn.workflow.group.regions import named_networks, region_table
from bidsconn.workflow.group.roster import Roster
from bidsconn.workflow.group.summary import write_exclusions, write_summary
from bidsconn.workflow.outcomes import Outcome, record_failure, write_pages
from bidsconn.workflow.same_study import check_same_study

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _CohortPlan:
    """A checked cohort, with the settings of the tests and those of each method."""

    study: Study
    settings: Settings
    methods: dict[str, Settings]
    warnings: list[str]


def run_group(
    bids_dir: Path,
    root: Path,
    given: Layer,
    own: Layer | None = None,
    truth: Sequence[tuple[str, str]] = (),
) -> int:
    """Run the group level; return the exit code.

    ``own`` is ``given`` without a preset. ``truth`` has the edges of a simulated study, which the
    report draws beside the verdict.
    """
    own = given if own is None else own
    settings = build(given)
    analysis = check_name(settings.analysis)
    if not bids_dir.is_dir():
        raise MissingInputError(f"BIDS_DIR {bids_dir} is not a folder. Check the path.")
    check_ours(root)
    if not (root / names.DESCRIPTION).exists():
        check_apart(root, [bids_dir])
    phenotypes = Phenotypes(bids_dir)
    dataset = Dataset(bids_dir, settings.derivatives and bids_dir / settings.derivatives, root)
    check_same_study(dataset, settings, images=False)
    roster = Roster(dataset, set(phenotypes.participants.index))
    cohorts = gather(root, settings, roster)
    plans = [_plan(root, members, phenotypes, given, own) for members in cohorts]
    for plan in plans:
        plan.warnings.extend(roster.doubts(plan.study.members.units.values()))
        _announce(plan, show=print if settings.dry_run else logger.info)
    if settings.dry_run:
        for warning in dict.fromkeys(text for plan in plans for text in plan.warnings):
            logger.warning("%s", warning)
        return 0

    folders = [root / folder / (analysis or "") for folder in (names.GROUP, names.FIGURES)]
    paged = [] if settings.no_report else _paged(plans)
    with (
        open_executor(settings.nprocs, settings.scheduler) as mapper,
        sweeping([root, root / "logs", *folders]),
        set_aside(root, paged),
    ):
        make_room(root, analysis, [(plan.study.members, plan.settings) for plan in plans])
        outcomes = [outcome for plan in plans for outcome in _run(plan, mapper, truth)]
        write_exclusions(root, analysis)
        write_citation(root, reader.read_cohorts(root, analysis), analysis)
        if not settings.no_report:
            due = [s for s in paged if not names.subject_report(root, s).exists()]
            outcomes += [*write_pages(mapper, root, due), *write_report(root, analysis)]
        stale.show(root)
    stems = [names.stem(members.entities) for members in cohorts]
    code = close(root, analysis, stems, outcomes, page=not settings.no_report)
    if not any(plan.study.members.units for plan in plans):
        raise NothingSelectedError(
            f"Every subject is left out; {names.exclusions(root, analysis)} says why."
        )
    return code


def _plan(
    root: Path, members: Members, phenotypes: Phenotypes, given: Layer, own: Layer
) -> _CohortPlan:
    learned = learning.inherited(members, given)
    settings = build(learned, given)
    records = {subject: unit.base.record for subject, unit in members.units.items()}
    of_series = learning.recorded([unit.base for unit in members.units.values()])
    warnings = learning.overruled(given, of_series)
    methods = {}
    for name in learning.choose_methods(members, given, learned) if records else ():
        outputs = fitted(members, name) if get_method(name).fit_unit else {}
        refuse_mixed(f"{name} results", outputs)
        made_with = learning.recorded(list(outputs.values()))
        warnings += [f"{name}: {text}" for text in learning.overruled(given, made_with)]
        methods[name] = build(learned, given, of_series, made_with)

    participants, design = _design(members, phenotypes, settings)
    regions = region_table(members, settings.group.networks)
    if records:
        terms = {key: learned[key] for key in ("factors", "covariates") if key in learned}
        tests = design.tests(settings.group)
        job = idle.Job(settings, methods, has_motion=bool(design.motion.count()), tests=tests)
        warnings += idle.without_effect(terms | own, job)
        # One set of options often serves both levels, so this stays out of the report.
        for sentence in idle.of_the_participant_level(own, of_series):
            logger.warning("%s", sentence)
    digest = fingerprint(
        {subject: record["Fingerprint"] for subject, record in records.items()},
        participants.to_csv(),
        design.table.assign(**{"": design.units}).to_csv(),
        design.levels(),
        named_networks(regions),
        values_of(settings, "group", "fit", sections=["", "group"]),
    )
    study = Study(root, members, design, participants, regions, digest)
    return _CohortPlan(study, settings, methods, warnings)


def _design(
    members: Members, phenotypes: Phenotypes, settings: Settings
) -> tuple[pd.DataFrame, Design]:
    """The participants table with a row for each member, and the design."""
    units, joined = members.units.items(), members.joined
    motion = pd.Series(
        {s: u.base.record["MeanFramewiseDisplacement"] for s, u in units}, dtype=float
    )
    scans = {scan: labels_of(unit) for scan, unit in units}
    participants = phenotypes.table(scans)
    if not scans:
        return participants, Design(participants[[]], (), motion)
    columns = Columns(phenotypes, scans, participants, motion, joined.entities, settings.group.bins)
    return participants, make_design(columns, settings, joined.within)


def _announce(plan: _CohortPlan, show: Callable[[str], object]) -> None:
    members, design = plan.study.members, plan.study.design
    show(
        f"{names.stem(members.entities) or 'All data'}: {sample_size(design)}, "
        f"{len(members.regions)} regions; "
        f"methods: {listing(sizes.with_sizes(plan.methods, members)) or 'none'}; "
        f"terms: {listing(design.terms, 20) or 'none'}."
    )
    for name, column in design.table.items():
        show(f"  {name} is used as {used_as(column)}{', and as the site' * (name == design.site)}.")
    uneven = pd.Series(design.people).value_counts().nunique() > 1
    if uneven and design.terms and "mixed" not in plan.settings.group.tests:
        show("  The visits are uneven. For a mixed model too: --set 'group.tests=[glm, mixed]'.")
    for status in ("missing", "failed", "excluded"):
        if subjects := [
            f"sub-{item.subject}" for item in members.left_out if item.status == status
        ]:
            table = names.exclusions(Path(), plan.settings.analysis)
            logger.warning("Left out as %s (see %s): %s.", status, table, listing(subjects, 50))


def _run(plan: _CohortPlan, mapper: Mapper, truth: Sequence[tuple[str, str]]) -> list[Outcome]:
    study, outcomes = plan.study, []
    root, entities = study.root, study.members.entities
    for name, settings in plan.methods.items():
        logger.info("%s: %s", names.stem(entities) or "All data", name)
        try:
            outcomes += run_method(study, get_method(name), settings, mapper)
        except OutputError:
            raise
        except Exception as error:
            outcomes.append(record_failure(root, {**entities, "model": name}, error))
        release_memory()
        sizes.log_size(previous(root, {**entities, "model": name}), study.members)

    steps = {name: step for name in NAMES if (step := previous(root, {**entities, "model": name}))}
    current = {n: s for n, s in steps.items() if s.done and s.rests_on(study.digest)}
    warnings = list(plan.warnings)
    if outdated := [name for name, step in steps.items() if step.done and name not in current]:
        warnings.append(
            f"The group tables of {listing(outdated)} come from a run with other subjects, "
            "fits or design, and are not in the report. Add them to --methods to renew them."
        )
    summary = write_summary(study, current, plan.settings, warnings, truth)
    study.members.read.clear()
    return [*outcomes, Outcome.of(summary)]


def _paged(plans: list[_CohortPlan]) -> list[str]:
    """The subjects who have a page: the members, and the excluded."""
    cohorts = [plan.study.members for plan in plans]
    excluded = (i.subject for own in cohorts for i in own.left_out if i.status == "excluded")
    return sorted({*map(person_of, excluded), *(person_of(s) for c in cohorts for s in c.units)})
