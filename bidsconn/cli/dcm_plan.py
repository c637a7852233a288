"""``bidsconn-tools dcm-plan``: can a planned experiment identify a DCM?"""

import argparse
from pathlib import Path

from bidsconn.methods.dcm.plan.settings import PLAN_OPTIONS, examples
from bidsconn.methods.options import OPTIONS
from bidsconn.settings import load

_SWEEPS = {"tr": "S", "volumes": "N", "epoch": "S", "snr": "X"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        help=f"A plan file (TOML), an SPM DCM.mat, or an example: {', '.join(examples())}.",
    )
    add("folder", metavar="DIR", type=Path, help="The folder for the tables and the page.")
    for factor, metavar in _SWEEPS.items():
        add(f"--{factor}", metavar=metavar, nargs="+", help=_help(factor))
    add("--combine", action="store_true", default=None, help=_help("combine"))
    add(
        "--without",
        metavar="NAME",
        nargs="+",
        action="append",
        default=[],
        help="Also try the model without these regions, inputs or parameters. May be repeated.",
    )
    add("--draws", metavar="N", help=_help("draws"))
    add(
        "--set",
        metavar="SECTION.KEY=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="Set any option of a plan file, such as design.snr=2.",
    )
    add("--seed", metavar="N", help=PLAN_OPTIONS["seed"].help)
    add("--nprocs", metavar="N", help=OPTIONS["nprocs"].help)
    add("--scheduler", metavar="ADDRESS", help=OPTIONS["scheduler"].help)
    add("--no-report", action="store_true", help=OPTIONS["no_report"].help)


def run(args: argparse.Namespace) -> int:
    """Simulate and profile every scenario, and print the answer."""
    from bidsconn.methods.dcm.plan.read import read_plan
    from bidsconn.methods.dcm.plan.run import run_plan
    from bidsconn.workflow.executor import open_executor

    flags = {f"sweep.{name}": getattr(args, name) for name in (*_SWEEPS, "combine", "draws")}
    if any(flags[f"sweep.{factor}"] for factor in _SWEEPS):  # they replace the file's whole sweep
        flags |= {f"sweep.{factor}": getattr(args, factor) or [] for factor in _SWEEPS}
    reduced = {f"without {', '.join(names)}": names for names in args.without}
    flags |= {"seed": args.seed, "sweep.reduced": reduced}
    given = {key: value for key, value in flags.items() if value is not None}
    plan = read_plan(
        args.model,
        load.from_mapping(given, "command line", options=PLAN_OPTIONS),
        load.from_assignments(args.set, PLAN_OPTIONS),
    )
    nprocs = load.from_mapping({"nprocs": args.nprocs}, "command line", OPTIONS)["nprocs"]
    with open_executor(nprocs, args.scheduler) as mapper:
        print("\n".join(run_plan(plan, args.folder, mapper, report=not args.no_report)))
    return 0


def _help(name: str) -> str:
    return PLAN_OPTIONS[f"sweep.{name}"].help
