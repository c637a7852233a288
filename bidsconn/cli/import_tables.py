"""``bidsconn-tools import``: tables of region series to a time-series dataset."""

import argparse
import logging
from pathlib import Path

from bidsconn.errors import BidsconnError

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "pattern",
        metavar="PATTERN",
        help="CSV, TSV, text, .xlsx, .npy or .mat files, in quotes, such as "
        "'data/{subject}/series.csv'. It may hold {session}, {task}, {run} and * too.",
    )
    add_dataset(parser, task="rest")
    add("--tr", metavar="S", type=float, required=True, help="Repetition time in seconds.")
    add("--regions-in-rows", action="store_true", help="Each row is a region, not a volume.")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="Whether the first row holds names. Without it, the tables' content decides.",
    )
    add("--region-names", metavar="FILE", type=Path, help="The regions' names, one a line.")
    add("--events", metavar="PATTERN", help="Each run's events table, or one table for all.")
    add(
        "--start-time",
        metavar="S",
        type=float,
        help="When the first row was sampled, in seconds on the events' clock.",
    )
    add("--atlas", metavar="LABEL", help="The atlas, for the names of the files.")


def add_dataset(parser: argparse.ArgumentParser, *, task: str) -> None:
    """Declare the arguments that every import has. ``task`` is the default one."""
    add = parser.add_argument
    add("root", metavar="DIR", type=Path, help="The dataset to write.")
    add("--task", metavar="LABEL", help=f"The task, when PATTERN has no {{task}}. Default: {task}.")
    add("--participants", metavar="TABLE", type=Path, help="A table with a row for each subject.")
    add("--id-column", metavar="NAME", help="Its column of subjects, if that has an unusual name.")
    add("--overwrite", action="store_true", help="Replace files that exist with other content.")


def run(args: argparse.Namespace) -> int:
    """Import every table that can be read, and list the others."""
    from bidsconn.importers.tables import import_tables
    from bidsconn.importers.writer import Import

    return exit_code(import_tables(Import(**vars(args))))


def exit_code(errors: list[BidsconnError]) -> int:
    """Log the errors of the files that were left out, and give the command's exit code."""
    for error in errors:
        logger.error("%s", error)
    return min((error.exit_code for error in errors), default=0)
