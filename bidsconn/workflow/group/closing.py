"""How the group level ends: its page and figures, and the answer on the terminal."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from bidsconn.derivatives import names, reader
from bidsconn.workflow.outcomes import Outcome, conclude

logger = logging.getLogger(__name__)


def write_report(root: Path, analysis: str | None) -> list[Outcome]:
    """Write the figures for a paper and the page. A fault in one does not stop the other."""
    from bidsconn.report.group import write_figures
    from bidsconn.workflow.pages import write_group_report

    failures = []
    for name, write in (("group_figures", write_figures), ("group_report", write_group_report)):
        try:
            write(root, analysis)
        except Exception as error:
            failures.append(Outcome.of_error(name, error, root))
    return failures


def close(
    root: Path,
    analysis: str | None,
    cohorts: Collection[str],
    outcomes: Sequence[Outcome],
    *,
    page: bool,
) -> int:
    """Log the failures, then the answer of each of these cohorts; return the exit code.

    The answers' doubts stand for the steps' warnings. The lesser ones are left to the ``page``.
    """
    from bidsconn.report.group import read_answer

    try:
        answers = {
            cohort.base.name: read_answer(cohort)
            for cohort in reader.read_cohorts(root, analysis)
            if cohort.base.name in cohorts and cohort.base.record.get("Subjects")
        }
    except Exception as error:
        return conclude([*outcomes, Outcome.of_error("group_answer", error, root)])
    path = names.group_report(root, analysis)
    page = page and path.exists()
    for name, answer in answers.items():
        for doubt in () if page else answer.lesser_doubts:
            logger.warning("%s: %s", name, doubt)
    code = conclude([replace(o, warnings=()) if _cohort_of(o) in answers else o for o in outcomes])
    for name, answer in answers.items():
        logger.info("%s\n%s", name or "All data", "\n".join(answer.lines()))
    if page:
        lesser = sum(len(answer.lesser_doubts) for answer in answers.values())
        logger.info("Report%s: %s", ", with the lesser doubts" * bool(lesser), path.resolve())
    return code


def _cohort_of(outcome: Outcome) -> str:
    return outcome.name.partition("model-")[0].removesuffix("_")
