"""``bidsconn BIDS_DIR OUTPUT_DIR participant|group``."""

import json
import sys
from collections.abc import Sequence

from bidsconn.cli.entry import guarded
from bidsconn.cli.flags import LEVELS, given_settings, make_parser, own_settings
from bidsconn.cli.resources import within_memory, working_in
from bidsconn.errors import UsageError


class _UnknownLevel(UsageError):
    exit_code = 17


def main(argv: Sequence[str] | None = None) -> int:
    """Run the BIDS App and return its exit code."""
    return guarded(_run, argv)


def _run(argv: Sequence[str] | None) -> int:
    if {"--bids-exec-spec", "--bids_exec_spec"} & set(sys.argv[1:] if argv is None else argv):
        from bidsconn.cli.boutiques import descriptor

        print(json.dumps(descriptor(), indent=2))
        return 0
    args = make_parser().parse_args(argv)
    if args.analysis_level not in LEVELS:
        raise _UnknownLevel(f"The level must be participant or group; got {args.analysis_level!r}.")
    bids_dir, root = args.bids_dir.absolute(), args.output_dir.absolute()
    given = within_memory(given_settings(args))
    inputs = [bids_dir, given.get("derivatives") or bids_dir]
    with working_in(None if given.get("dry_run") else given.get("work_dir"), inputs):
        if LEVELS[args.analysis_level] == "participant":
            from bidsconn.workflow.participant import run_participant

            return run_participant(bids_dir, root, given, own_settings(args))
        from bidsconn.workflow.group.level import run_group

        return run_group(bids_dir, root, given, own_settings(args))
