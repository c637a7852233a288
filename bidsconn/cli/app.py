"""``bidsconn BIDS_DIR OUTPUT_DIR participant|group``."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from bidsconn.cli.entry import guarded
from bidsconn.cli.flags import LEVELS, given_settings, make_parser
from bidsconn.errors import UsageError
from bidsconn.settings.load import Layer


class _UnknownLevel(UsageError):
    exit_code = 17


def main(argv: Sequence[str] | None = None) -> int:
    """Run the BIDS App and return its exit code."""
    return guarded(_run, argv)


def parse(argv: Sequence[str] | None) -> tuple[Path, Path, str, Layer]:
    """The two folders, the level and the settings of a command line."""
    args = make_parser().parse_args(argv)
    if args.analysis_level not in LEVELS:
        raise _UnknownLevel(f"The level must be participant or group; got {args.analysis_level!r}.")
    # Workers on other machines have another working directory.
    given = {
        key: type(value)(Path(value).absolute())
        if isinstance(value, Path) or (key == "regions" and value and Path(value).is_file())
        else value
        for key, value in given_settings(args).items()
    }
    return args.bids_dir.absolute(), args.output_dir.absolute(), LEVELS[args.analysis_level], given


def _run(argv: Sequence[str] | None) -> int:
    if {"--bids-exec-spec", "--bids_exec_spec"} & set(sys.argv[1:] if argv is None else argv):
        from bidsconn.cli.boutiques import descriptor

        print(json.dumps(descriptor(), indent=2))
        return 0
    bids_dir, root, level, given = parse(argv)
    if level == "participant":
        from bidsconn.workflow.participant import run_participant

        return run_participant(bids_dir, root, given)
    from bidsconn.workflow.group.level import run_group

    return run_group(bids_dir, root, given)
