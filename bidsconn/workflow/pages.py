"""The reports, each with the figures that its methods add."""

from pathlib import Path

from bidsconn.derivatives.reader import Output
from bidsconn.methods import registry
from bidsconn.report import group, subject
from bidsconn.report.blocks import Block


def write_subject_report(root: Path, label: str) -> Path:
    """Write a subject's page, and return its path."""
    return subject.write_subject_report(root, label, lambda step: _own(step, "subject_blocks"))


def write_group_report(root: Path, analysis: str | None = None) -> Path:
    """Write the group's page, and return its path."""
    return group.write_group_report(root, lambda step: _own(step, "group_blocks"), analysis)


def _own(output: Output, function: str) -> list[Block]:
    make = getattr(registry.part(output.entities["model"], "page"), function, None)
    return make(output) if make else []
