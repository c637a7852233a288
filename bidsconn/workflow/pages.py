"""The reports, each with the figures that its methods add."""

from pathlib import Path

from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.methods import registry
from bidsconn.report import group, subject
from bidsconn.report.blocks import Block
from bidsconn.settings import Settings


def write_subject_report(root: Path, label: str) -> Path:
    """Write a subject's page, and return its path."""
    return subject.write_subject_report(
        root, label, lambda step: _own(step, "subject_blocks"), _left_out
    )


def write_group_report(root: Path, analysis: str | None = None) -> Path:
    """Write the group's page, and return its path."""
    return group.write_group_report(
        root, lambda step: _own(step, "group_blocks"), _left_out, analysis
    )


def _own(output: Output, function: str) -> list[Block]:
    make = getattr(registry.part(output.entities["model"], "page"), function, None)
    return make(output) if make else []


def _left_out(analysis: Analysis) -> dict[str, str]:
    """Why each other method has no step here. Those of the group level are not a subject's."""
    record, reasons = analysis.base.record, {}
    there = {*analysis.methods, *(step.entities["model"] for step in analysis.outdated)}
    for method in (registry.get_method(name) for name in registry.NAMES if name not in there):
        if method.fit_unit or "sub" not in analysis.base.entities:
            why = method.unsuitable and method.unsuitable(Settings(), len(record["Regions"]))
            reasons[method.name] = (
                f"It is not run by default: {why.rstrip('.')}."
                if why
                else "It was not in --methods."
            )
    return reasons
