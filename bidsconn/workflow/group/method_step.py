"""One method on one cohort: its group fit if it has one, its network and its tests."""

import collections
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bidsconn.derivatives import names, stale
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.writer import fingerprint, finished, write_step
from bidsconn.errors import BidsconnError, DataError, Excluded, MissingInputError
from bidsconn.methods.base import (
    KEY,
    Cohort,
    Context,
    Flag,
    GroupResult,
    Mapper,
    Method,
    Result,
    warned,
)
from bidsconn.methods.options import values_of
from bidsconn.methods.registry import NAMES
from bidsconn.settings import Settings
from bidsconn.workflow.edges import result_files, result_record
from bidsconn.workflow.environment import release_memory
from bidsconn.workflow.fit_step import lag_warnings, methods_text, uri, write_fit
from bidsconn.workflow.group.cohorts import LeftOut, Members, SeriesBySubject
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.inference import infer
from bidsconn.workflow.group.joining import person_of
from bidsconn.workflow.group.regions import named_networks
from bidsconn.workflow.group.stack import consensus, read_stack
from bidsconn.workflow.outcomes import Outcome, seed_for

T = TypeVar("T")

_MOST_WARNINGS = 6
_RESULTS_A_RELEASE = 500


@dataclass(frozen=True, eq=False)
class Study:
    """What the methods of one cohort share. ``digest`` covers its series and its design."""

    root: Path
    members: Members
    design: Design
    participants: pd.DataFrame
    regions: pd.DataFrame
    digest: str


def fitted(members: Members, name: str) -> dict[str, Output]:
    """By subject, the finished steps of one method."""
    steps = {subject: unit.methods.get(name) for subject, unit in members.units.items()}
    return {subject: step for subject, step in steps.items() if step is not None and step.done}


def run_method(study: Study, method: Method, settings: Settings, mapper: Mapper) -> list[Outcome]:
    """Write the method's group outputs, unless the same inputs already gave them."""
    members, entities = study.members, {**study.members.entities, "model": method.name}
    outputs = fitted(members, method.name) if method.fit_unit else {}
    left_out = _without_fit(members, method, outputs)
    shared: dict[str, Any] = {
        "Settings": values_of(settings, "fit", "group", sections=["", "group", *method.sections])
    }
    made_from = {subject: output.record["Fingerprint"] for subject, output in outputs.items()}
    from_files = method.reads(settings, members.regions) if method.reads else None
    digest = fingerprint(study.digest, shared, made_from, left_out, from_files)
    if not settings.overwrite and (output := _finished(study, method, entities, digest)):
        return [Outcome.of(output, kept=True)]

    record: dict[str, Any] = {
        "Fingerprint": digest,
        "BaseFingerprint": study.digest,
        "Title": method.title,
        "Position": NAMES.index(method.name),
        **stale.made_from(outputs.values() or (unit.base for unit in members.units.values())),
    }
    context = Context(
        settings, seed_for(settings.seed, names.stem(entities)), partial(_freeing, mapper)
    )
    try:
        fit, damaged = _fit_readable(study, method, outputs, left_out, context)
    except Excluded as error:
        record |= {"Status": "excluded", "Reason": str(error)}
        record["LeftOut"] = [item.recorded() for item in left_out]
        return [Outcome.of(write_step(study.root, entities, record, {}, shared))]
    left_out += [LeftOut(subject, "excluded", why) for subject, why in fit.excluded.items()]
    if method.fit_unit is None:
        reasons = {**fit.excluded, **{subject: str(error) for subject, error in damaged.items()}}
        outputs = _write_subjects(members, method, replace(fit, excluded=reasons), settings, digest)
    outputs = _without(outputs, damaged)
    fit = replace(fit, subjects={})  # they are written, and the tests need the room
    release_memory()

    result = warned(fit.group, *_subject_warnings(members, method, outputs, settings))
    if outputs := {subject: step for subject, step in outputs.items() if step.has(names.EDGES)}:
        result, method, unread = _with_statistics(study, method, result, outputs, context)
        damaged, outputs = damaged | unread, _without(outputs, unread)
    left_out += [LeftOut(subject, "failed", str(error)) for subject, error in damaged.items()]
    failures = [
        Outcome.of_error(f"{members.units[s].base.name}_model-{method.name}", error, study.root)
        for s, error in damaged.items()
    ]
    record |= {
        "LeftOut": [item.recorded() for item in left_out],
        "MethodsText": methods_text(
            method, settings, [step.results for step in outputs.values()] or [result.results]
        ),
        "References": method.references,
    }
    if failures:
        record["Fingerprint"] = None  # try those subjects again next time
    used = set(outputs) or set(members.units) - {item.subject for item in left_out}
    shared |= result_record(method, result)
    shared |= {
        "Seed": settings.seed,
        "Subjects": len(set(map(person_of, used))),
    }
    shared["Sources"] = [uri(step, names.EDGES) for step in outputs.values()]
    missing = members.lacking_in_all(used)
    files = result_files(study.root, entities, method, result, members.regions, missing)
    return [Outcome.of(write_step(study.root, entities, record, files, shared)), *failures]


def _freeing(mapper: Mapper, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """The executor. As a large cohort's results come in, the memory of their inputs goes back."""
    for done, result in enumerate(mapper(work, items), 1):
        if done % _RESULTS_A_RELEASE == 0:
            release_memory()
        yield result


def tallied(warnings: Iterable[Iterable[str]], subjects: int) -> list[str]:
    """The subjects' most common warnings, each with the number who share it."""
    tally = collections.Counter(text for own in warnings for text in dict.fromkeys(own))
    lines = [f"{n} of {subjects} subjects: {text}" for text, n in tally.most_common(_MOST_WARNINGS)]
    if len(tally) > _MOST_WARNINGS:
        lines.append(f"{len(tally) - _MOST_WARNINGS} rarer warnings are in the subjects' reports.")
    return lines


def _without_fit(members: Members, method: Method, outputs: Mapping[str, Output]) -> list[LeftOut]:
    if method.fit_unit is None:
        return []
    not_run = f"The participant level has not fitted {method.name} for this subject."
    return [
        LeftOut.of(unit.methods[method.name], subject)
        if method.name in unit.methods
        else LeftOut(subject, "missing", not_run)
        for subject, unit in members.units.items()
        if subject not in outputs
    ]


def _finished(
    study: Study, method: Method, entities: Mapping[str, str], digest: str
) -> Output | None:
    output = finished(study.root, entities, digest)
    if output is None or method.fit_unit or not output.done:
        return output
    written = (
        finished(study.root, {**unit.base.entities, "model": method.name}, digest)
        for unit in study.members.units.values()
    )
    return output if all(written) else None


def _without(by_subject: Mapping[str, T], subjects: Container[str]) -> dict[str, T]:
    return {subject: item for subject, item in by_subject.items() if subject not in subjects}


def _fit_readable(
    study: Study,
    method: Method,
    outputs: Mapping[str, Output],
    left_out: Sequence[LeftOut],
    context: Context,
) -> tuple[GroupResult, dict[str, BidsconnError]]:
    """The group fit, and the subjects whose damaged files it had to do without.

    They are looked for only after a failure, since that reads every table once more.
    """
    members = study.members
    try:
        return _fit_group(study, method, outputs, left_out, context), {}
    except Excluded:
        raise
    except (DataError, MissingInputError):
        damaged = members.damaged(outputs)
        if len(damaged) in (0, len(members.units)):
            raise
    rest = replace(study, members=replace(members, units=_without(members.units, damaged)))
    return _fit_group(rest, method, _without(outputs, damaged), left_out, context), damaged


def _fit_group(
    study: Study,
    method: Method,
    outputs: Mapping[str, Output],
    left_out: Sequence[LeftOut],
    context: Context,
) -> GroupResult:
    members = study.members
    from_series, fit = method.fit_group is not None, method.fit_group or method.summarise
    if not outputs and not from_series:
        if excluded := [item.reason for item in left_out if item.status == "excluded"]:
            raise Excluded(f"No subject has a result. One of their reasons: {excluded[0]}")
        raise MissingInputError(
            f"No subject in {study.root} has a {method.name} result. Run the participant level "
            f"with --methods {method.name} first."
        )
    if fit is None:
        return GroupResult(Result())
    subjects = list(members.units if from_series else outputs)
    series = SeriesBySubject(members, subjects)
    design, participants = study.design.of(subjects), study.participants.reindex(subjects)
    clusters = {} if design.independent else dict(zip(subjects, design.units, strict=True))
    cohort = Cohort(members.regions, series, outputs, participants, design.matrix(), clusters)
    removed = members.global_signal(context.settings)
    return fit(replace(cohort, global_signal=removed, shared=members.shared), context)


def _write_subjects(
    members: Members, method: Method, fit: GroupResult, settings: Settings, digest: str
) -> dict[str, Output]:
    written = {}
    for subject, unit in members.units.items():
        result = fit.subjects.get(subject) or fit.excluded.get(
            subject, "The group fit gave no model."
        )
        written[subject] = write_fit(unit, method, result, settings, digest)
    return {subject: output for subject, output in written.items() if output.done}


def _subject_warnings(
    members: Members, method: Method, outputs: Mapping[str, Output], settings: Settings
) -> list[str]:
    if outputs or method.time == "instant":
        return tallied((output.record["Warnings"] for output in outputs.values()), len(outputs))
    return tallied(
        (lag_warnings(unit.base.record, method, settings) for unit in members.units.values()),
        len(members.units),
    )


def _with_statistics(
    study: Study, method: Method, result: Result, outputs: Mapping[str, Output], context: Context
) -> tuple[Result, Method, dict[str, BidsconnError]]:
    """Add the network and the tests. The method comes back with the group columns described."""
    stack, damaged = read_stack(study.members, method, outputs)
    design = study.design.of(stack.subjects)
    edges, columns = consensus(stack, method, design, context.settings.group.consensus)
    if result.edges is None:
        method = method.described(columns)
    else:
        extra = [
            name for name in ("share", "n", *method.columns_of(Flag)) if name not in result.edges
        ]
        edges = result.edges.astype({"lag": float}).merge(edges[KEY + extra], how="left", on=KEY)
        method = method.described({**columns, **method.columns})
    tests = infer(stack, method, design, named_networks(study.regions), context)
    tables, warnings = {**tests.tables, **result.tables}, (*result.warnings, *tests.warnings)
    return replace(result, edges=edges, tables=tables, warnings=warnings), method, damaged
