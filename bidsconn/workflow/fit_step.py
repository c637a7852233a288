"""The second step of a unit: one method on its written series."""

from collections.abc import Iterable, Mapping
from typing import Any

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.derivatives.writer import write_step
from bidsconn.methods.base import Method, Result, warned
from bidsconn.methods.options import values_of
from bidsconn.methods.registry import NAMES
from bidsconn.models.stepping import LOW_PASSED
from bidsconn.settings import Settings
from bidsconn.workflow.edges import result_files, result_record


def fit_settings(method: Method, settings: Settings) -> dict[str, Any]:
    """The settings that a method's result for one unit depends on, apart from the seed."""
    own = values_of(settings, "fit", sections=method.sections)
    return own | {"low_passed": settings.low_passed} if method.time == "steps" else own


def lag_warnings(unit: Mapping[str, Any], method: Method, settings: Settings) -> list[str]:
    """Doubts about a unit's series that bear on every lagged method."""
    warnings = []
    if unit.get("LowPassHz") and method.time != "steps":
        warnings.append(
            "The series are low-passed, so this method takes their noise for signal, and its "
            "intervals are too short. Use series that were only high-passed."
        )
    elif unit.get("LowPassHz") and settings.low_passed == "keep":
        warnings.append(LOW_PASSED)
    if unit.get("TimeAxisBroken"):
        warnings.append(
            "Censored volumes were deleted from the input without a record of which, so some lag "
            "pairs span a gap in time. Use series that keep a row for every volume."
        )
    return warnings


def methods_text(method: Method, settings: Settings, results: Iterable[Mapping[str, Any]]) -> str:
    """The method's sentences, and the step if any of these results had one."""
    steps = sorted({each.get("Step", 1) for each in results}) if method.time == "steps" else []
    if max(steps, default=1) == 1:
        return method.describe(settings)
    span = f"{steps[0]} to {steps[-1]}" if len(steps) > 1 else steps[0]
    return (
        f"{method.describe(settings)} Since the series were low-passed, one lag was {span} "
        "volumes, the step that their band can carry. All volumes were predicted, and the sample "
        "size was divided by their redundancy under Bartlett's formula."
    )


def write_fit(
    unit: Analysis, method: Method, result: Result | str, settings: Settings, digest: str
) -> Output:
    """Write a method's result for one unit, or the reason why the unit is excluded from it."""
    base = unit.base
    entities = {**base.entities, "model": method.name}
    record = {"Fingerprint": digest, "BaseFingerprint": base.record["Fingerprint"]}
    record["Position"] = NAMES.index(method.name)
    shared = {"Settings": fit_settings(method, settings), "Seed": settings.seed}
    if isinstance(result, str):
        record |= {"Status": "excluded", "Reason": result, "Title": method.title}
        return write_step(base.root, entities, record, {}, shared)
    if method.time != "instant":
        result = warned(result, *lag_warnings(base.record, method, settings))
    regions, missing = base.record["Regions"], base.record["MissingRegions"]
    files = result_files(base.root, entities, method, result, regions, missing)
    text = methods_text(method, settings, [result.results])
    record |= {"MethodsText": text, "References": method.references}
    shared |= result_record(method, result)
    shared["SeriesSettings"] = base.record["Settings"]
    shared["Sources"] = [uri(run, names.SERIES) for run in unit.runs]
    return write_step(base.root, entities, record, files, shared)


def uri(output: Output, tail: str) -> str:
    """The BIDS URI of one of our own tables."""
    entities = output.record["Entities"]
    return f"bids::{names.relative_folder(entities)}/{names.name(entities, tail)}"
