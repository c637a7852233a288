"""``bidsconn-tools import``: tables of region series to a time-series dataset."""

import argparse
import dataclasses
import logging
from pathlib import Path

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
    add("root", metavar="DIR", type=Path, help="The dataset to write.")
    add("--tr", metavar="S", type=float, required=True, help="Repetition time in seconds.")
    add("--participants", metavar="TABLE", type=Path, help="A table with a row for each subject.")
    add("--id-column", metavar="NAME", help="Its column of subjects, if that has an unusual name.")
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
    add("--task", metavar="LABEL", help="The task, when PATTERN has no {task}. Default: rest.")
    add("--atlas", metavar="LABEL", help="The atlas, for the names of the files.")
    add("--overwrite", action="store_true", help="Replace files that exist with other content.")


def run(args: argparse.Namespace) -> int:
    """Import every table that can be read, and list the others."""
    from bidsconn.importers.tables import import_tables
    from bidsconn.importers.writer import Import

    job = Import(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Import)})
    errors = import_tables(job)
    for error in errors:
        logger.error("%s", error)
    return min((error.exit_code for error in errors), default=0)
