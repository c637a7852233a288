"""``bidsconn-tools fetch [ATLAS ...]``."""

import argparse
import logging
import os
from pathlib import Path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "atlases",
        metavar="ATLAS",
        nargs="*",
        help="Names as for --regions. Default: what the container image holds, which is the "
        "template for raw images and all of TemplateFlow's atlases but the largest.",
    )
    add(
        "--space",
        metavar="SPACE",
        nargs="+",
        help="MNI152NLin2009cAsym, MNI152NLin6Asym, or both. Default: those in which an atlas is "
        "small.",
    )
    add("--cache", metavar="DIR", type=Path, help="Default: TEMPLATEFLOW_HOME, else the user's.")
    add("--dry-run", action="store_true", help="List the files; download nothing.")


def run(args: argparse.Namespace) -> int:
    """Fill the cache, and print its files."""
    from bidsconn.preproc import templateflow
    from bidsconn.signals import aal, catalogue

    if args.cache:
        os.environ["TEMPLATEFLOW_HOME"] = str(args.cache.absolute())
    others = [name for name in args.atlases if catalogue.canonical(name) not in aal.SETS]
    files = catalogue.offline_files(others, args.space) if others or not args.atlases else []
    for space, name in files:
        print((templateflow.location if args.dry_run else templateflow.fetch)(space, name))
    if args.dry_run:
        return 0
    if others != args.atlases:
        logger.info("AAL is nilearn's. On the nodes, set NILEARN_DATA=%s", aal.download())
    if files:
        logger.info("On the nodes, set TEMPLATEFLOW_HOME=%s", templateflow.home())
    return 0
