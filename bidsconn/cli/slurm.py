"""``bidsconn-tools slurm BIDS_DIR OUTPUT_DIR``."""

import argparse
import logging
from pathlib import Path

from bidsconn.cli import flags
from bidsconn.errors import MissingInputError, UsageError
from bidsconn.methods.options import from_assignments, from_file

logger = logging.getLogger(__name__)

_OF_THE_JOB = ("nprocs", "mem_mb", "work_dir", "scheduler", "dry_run")
_PASSED_ON = [o.key for o in flags.FLAGGED if o.key not in _OF_THE_JOB]
#: Subjects from which a quota on files starts to matter.
_LARGE = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    for name in ("bids_dir", "output_dir"):
        parser.add_argument(name, metavar=name.upper(), type=Path, help=flags.POSITIONALS[name])
    add = parser.add_argument
    add(
        "--scripts",
        metavar="DIR",
        type=Path,
        help="For the scripts and logs. Default: OUTPUT_DIR/code/slurm.",
    )
    add("--image", metavar="FILE.sif", type=Path, help="Run this container, not this installation.")
    add(
        "--runtime",
        choices=["apptainer", "singularity"],
        default="apptainer",
        help="Runs the image.",
    )
    add(
        "--bind",
        metavar="SRC[:DEST[:ro]]",
        action="append",
        default=[],
        help="More for the image to see, besides all that the study and the options lead to.",
    )
    add(
        "--subjects-per-job",
        metavar="N",
        type=int,
        help="Default: 1, or more to keep to 1,000 jobs.",
    )
    for prefix, job, defaults in (
        ("--", "a participant job", (1, "4G", "01:00:00")),
        ("--group-", "the group job", (2, "8G", "04:00:00")),
    ):
        for name, default in zip(("cpus", "memory", "time"), defaults, strict=True):
            text = f"Slurm's {name} for {job}. Default: {default}."
            add(prefix + name, metavar=name.upper(), type=type(default), default=default, help=text)
    for name in ("partition", "account"):
        add(f"--{name}", metavar="NAME", help=f"Slurm's {name} for both jobs.")
    add(
        "--sbatch",
        metavar="OPTION",
        action="append",
        default=[],
        help="Such as --sbatch=--qos=long.",
    )
    passed_on = parser.add_argument_group("passed on to bidsconn")
    flags.add_flags(passed_on, *_PASSED_ON)
    flags.add_layers(passed_on)


def run(args: argparse.Namespace) -> int:
    """Check the study, write the scripts, and print the one that submits them."""
    from bidsconn.derivatives.description import check_apart, describe
    from bidsconn.workflow.preflight import preflight
    from bidsconn.workflow.slurm import Resources, Submission, write_scripts

    if args.subjects_per_job is not None and args.subjects_per_job < 1:
        raise UsageError(f"--subjects-per-job must be at least 1; got {args.subjects_per_job}.")
    if args.bind and not args.image:
        raise UsageError("--bind is for a container. Name one with --image.")
    binds = [_bind(text) for texts in args.bind for text in texts.split(",")]
    participant = Resources(args.cpus, args.memory, args.time)
    group = Resources(args.group_cpus, args.group_memory, args.group_time)
    given = flags.given_settings(args)
    bids_dir, root = args.bids_dir.absolute(), args.output_dir.absolute()
    folder = args.scripts.absolute() if args.scripts else root / "code" / "slurm"
    check_apart(folder, [bids_dir])
    study = preflight(bids_dir, root, given, flags.own_settings(args))
    if args.image and not args.image.exists():
        logger.warning("There is no image %s yet. Put it there before you submit.", args.image)
    named = {name: getattr(args, name) for name in ("partition", "account")}
    files = [Path(v) for key, v in given.items() if flags.is_path(key, v)] + _config(args)
    submission = Submission(
        bids_dir,
        root,
        participant=participant,
        group=group,
        subjects=study.subjects,
        options=_options(args),
        group_options=[f"--participant-label={s}" for s in given.get("participant_label", ())],
        subjects_per_job=args.subjects_per_job,
        image=args.image and args.image.absolute(),
        runtime=args.runtime,
        readable=study.binds(files) if args.image else {},
        binds=binds,
        variables=study.caches,
        sbatch=[*(f"--{name}={value}" for name, value in named.items() if value), *args.sbatch],
    )
    script = write_scripts(folder, submission)
    describe(root, study.checked.plan.source, ())  # the folder is no longer empty, and is ours
    if (count := len(study.subjects)) >= _LARGE and study.settings.outputs != "compact":
        logger.warning(
            "Add --outputs compact: %d subjects would otherwise write about %s files, and %s "
            "with it.",
            *(count, f"{75 * count:,}", f"{2 * count:,}"),
        )
    logger.info("Wrote the jobs of %d subjects. Submit them by running:", len(submission.subjects))
    print(script)
    return 0


def _bind(text: str) -> str:
    """A bind of the user's, with its source made absolute."""
    source, *rest = text.split(":")
    if (
        len(rest) > 2
        or rest[1:] not in ([], ["ro"], ["rw"])
        or not all(p[:1] == "/" for p in rest[:1])
    ):
        raise UsageError(f"--bind {text} must read like /data, /data:/in or /data:/in:ro.")
    if not source or not Path(source).exists():
        raise MissingInputError(f"--bind {text}: there is no {source}. Check the path.")
    return ":".join([str(Path(source).absolute()), *rest])


def _config(args: argparse.Namespace) -> list[Path]:
    return [args.config.absolute()] if "config" in args else []


def _options(args: argparse.Namespace) -> list[str]:
    """The flags again, one value a word, with every path absolute."""
    words = [f"--preset={args.preset}"] if "preset" in args else []
    words += [f"--config={path}" for path in _config(args)]
    # A path in the file may be relative to this folder, and the jobs run in another.
    in_file = flags.anchored(from_file(args.config)) if "config" in args else {}
    own = flags.own_settings(args)
    for key, value in in_file.items():
        if (
            flags.is_path(key, value)
            and key not in args
            and Path(own[key]).absolute() == Path(value)
        ):
            words.append(f"--set={key}={value}")
    for key, value in flags.anchored(flags.flag_settings(args)).items():
        if value is True:
            words.append(flags.flag(key))
        elif key != "participant_label":
            items = value if isinstance(value, tuple) else (value,)
            words += [f"{flags.flag(key)}={item}" for item in items]
    for assignment in getattr(args, "set", ()):
        key = assignment.partition("=")[0]
        value = next(iter(flags.anchored(from_assignments([assignment])).values()), None)
        words.append(f"--set={key}={value}" if flags.is_path(key, value) else f"--set={assignment}")
    return words
