"""From compact units to the full set of files, in place."""

import functools
import logging
from pathlib import Path

from bidsconn.derivatives import names, reader
from bidsconn.derivatives.compact import expand_unit, mark_full
from bidsconn.derivatives.description import check_output
from bidsconn.derivatives.writer import sweeping
from bidsconn.errors import BidsconnError, OutputError
from bidsconn.settings import Settings
from bidsconn.workflow.executor import open_executor
from bidsconn.workflow.outcomes import Outcome, conclude, run_all, write_pages

logger = logging.getLogger(__name__)


def run_expand(root: Path, settings: Settings) -> int:
    """Expand the chosen subjects' units, and renew their pages; return the exit code."""
    check_output(root)
    subjects = reader.chosen_subjects(root, settings.participant_label)
    held = {subject: reader.archives(root, subject) for subject in subjects}
    archives = [path for own in held.values() for path in own]
    paged = [s for s in subjects if held[s] and names.subject_report(root, s).exists()]
    logger.info("%d compact units to expand.", len(archives))
    with open_executor(settings.nprocs) as mapper, sweeping({path.parent for path in archives}):
        outcomes = run_all(
            mapper,
            functools.partial(_expand, root),
            archives,
            title="units",
            on_lost=lambda path, error: Outcome.of_error(path.stem, error, root),
        )
        outcomes += write_pages(mapper, root, paged)
    mark_full(root)
    return conclude(outcomes)


def _expand(root: Path, archive: Path) -> list[Outcome]:
    name = archive.name.removesuffix(f"_{names.ARCHIVE}")
    try:
        expand_unit(root, archive)
    except OutputError:
        raise
    except BidsconnError as error:
        return [Outcome.of_error(name, error, root)]
    return [Outcome(name, "done")]
