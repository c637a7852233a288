"""``bidsconn-tools demo DIR``."""

import argparse
from pathlib import Path

from bidsconn.cli.flags import add_flags, flag_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="Gets the folders study and output."
    )
    add_flags(parser, "methods", "nprocs", "seed")


def run(args: argparse.Namespace) -> int:
    """Run the demo and print the path of its report."""
    from bidsconn.derivatives.names import GROUP_REPORT
    from bidsconn.workflow.demo import OUTPUT, run_demo

    folder = args.folder.absolute()
    code = run_demo(folder, flag_settings(args))
    if (report := folder / OUTPUT / GROUP_REPORT).exists():
        print(report)
    return code
