"""``bidsconn-tools import-spm``: SPM's region series and onsets to a time-series dataset."""

import argparse
import logging
from pathlib import Path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "pattern",
        metavar="PATTERN",
        help="Each subject's SPM.mat, with VOI_*.mat beside it, or DCM file, in quotes, such as "
        "'GLM/{subject}/SPM.mat'. It may hold {session}, {task}, {run} and * too.",
    )
    add("root", metavar="DIR", type=Path, help="The dataset to write.")
    add("--task", metavar="LABEL", help="The task, when PATTERN has no {task}. Default: spm.")
    add("--participants", metavar="TABLE", type=Path, help="A table with a row for each subject.")
    add("--id-column", metavar="NAME", help="Its column of subjects, if that has an unusual name.")
    add("--overwrite", action="store_true", help="Replace files that exist with other content.")


def run(args: argparse.Namespace) -> int:
    """Import every file that can be read, and list the others."""
    from bidsconn.importers.spm import import_spm
    from bidsconn.importers.writer import Import

    task = args.task or (None if "{task}" in args.pattern else "spm")
    # Each file states its own repetition time, which replaces this one.
    errors = import_spm(Import(**vars(args) | {"task": task, "tr": 1.0}))
    for error in errors:
        logger.error("%s", error)
    return min((error.exit_code for error in errors), default=0)
