"""``bidsconn-tools COMMAND``: the commands around the BIDS App.

A command is a module of this package with ``add_arguments(parser)`` and ``run(args)``.
"""

import importlib
import sys
from collections.abc import Sequence

from bidsconn import __version__
from bidsconn.cli.entry import Parser, guarded

_COMMANDS = {
    "demo": ("demo", "Simulate a small study, run both levels, and print the report's path."),
    "import": ("import_tables", "Turn tables of region series into a time-series dataset."),
    "import-spm": ("import_spm", "Turn SPM's region series and onsets into such a dataset."),
    "dcm-plan": ("dcm_plan", "Say whether a planned experiment can identify a DCM."),
    "expand": ("expand", "Turn compact outputs into TSV and JSON files."),
    "fetch": ("fetch", "Download atlases and the template, for nodes that have no network."),
    "slurm": ("slurm", "Write a Slurm array job and its dependent group job."),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return guarded(_run, argv)


def _run(argv: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = Parser(prog="bidsconn-tools", description="The commands around the bidsconn BIDS App.")
    parser.add_argument("-v", "--version", action="version", version=f"bidsconn {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (module, summary) in _COMMANDS.items():
        own = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            command = importlib.import_module(f"{__package__}.{module}")
            command.add_arguments(own)
    args = parser.parse_args(words)
    return int(command.run(args))
