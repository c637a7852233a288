"""``bidsconn-tools import-spm``: SPM's region series and onsets to a time-series dataset."""

import argparse

from bidsconn.cli.import_tables import add_dataset, exit_code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "pattern",
        metavar="PATTERN",
        help="Each subject's SPM.mat, with VOI_*.mat beside it, or DCM file, in quotes, such as "
        "'GLM/{subject}/SPM.mat'. It may hold {session}, {task}, {run} and * too.",
    )
    add_dataset(parser, task="spm")


def run(args: argparse.Namespace) -> int:
    """Import every file that can be read, and list the others."""
    from bidsconn.importers.spm import import_spm
    from bidsconn.importers.writer import Import

    task = args.task or (None if "{task}" in args.pattern else "spm")
    # Each file states its own repetition time, which replaces this one.
    return exit_code(import_spm(Import(**vars(args) | {"task": task, "tr": 1.0})))
