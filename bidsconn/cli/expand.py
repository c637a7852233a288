"""``bidsconn-tools expand OUTPUT_DIR``."""

import argparse
from pathlib import Path

from bidsconn.cli.flags import add_flags, flag_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "folder", metavar="OUTPUT_DIR", type=Path, help="A folder made with --outputs compact."
    )
    add_flags(parser, "participant_label", "nprocs")


def run(args: argparse.Namespace) -> int:
    """Expand the compact units in place."""
    from bidsconn.methods.options import build
    from bidsconn.workflow.expand import run_expand

    return run_expand(args.folder.absolute(), build(flag_settings(args)))
