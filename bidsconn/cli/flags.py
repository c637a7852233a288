"""The command line of ``bidsconn``, generated from the settings."""

import argparse
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from bidsconn import __version__
from bidsconn.cli.entry import Parser
from bidsconn.cli.resources import add_aliases, megabytes
from bidsconn.methods import options
from bidsconn.methods.options import OPTIONS
from bidsconn.settings import load
from bidsconn.settings.load import Layer
from bidsconn.settings.options import Option
from bidsconn.settings.values import alternatives

#: BEP027's names for the two levels are accepted too.
LEVELS = {
    "participant": "participant",
    "group": "group",
    "subject": "participant",
    "dataset": "group",
}

#: The top-level options, each of which is a flag.
FLAGGED = [option for key, option in OPTIONS.items() if "." not in key]

POSITIONALS = {
    "bids_dir": "A raw BIDS dataset, an fMRIPrep folder, or a dataset of region series.",
    "output_dir": "The folder for the derivatives and reports.",
    "analysis_level": "participant fits each subject; group then compares them.",
}
LAYERS = {
    "preset": "Settings that reproduce a source, flaws included.",
    "config": "A TOML file of settings; it overrides the preset, and flags override it.",
    "set": "Set any option, such as group.permutations=10000.",
}

_HEADINGS = {
    "select": "input",
    "series": "series",
    "fit": "analysis",
    "group": "analysis",
    "run": "running",
}


def flag(key: str) -> str:
    """An option's flag."""
    return "--" + key.replace("_", "-")


def choices(option: Option) -> list[str]:
    """The words that an option takes, when it takes only those."""
    kinds = [kind for kind in alternatives(option.kind) if kind is not type(None)]
    kind = get_args(kinds[0])[0] if get_origin(kinds[0]) is tuple else kinds[0]
    return list(get_args(kind)) if len(kinds) == 1 and get_origin(kind) is Literal else []


def make_parser() -> Parser:
    """The parser of ``bidsconn``. Options that are not given stay out of the namespace."""
    parser = Parser(
        prog="bidsconn",
        usage="bidsconn BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Directed brain connectivity from BIDS datasets.",
        epilog="Flags take hyphens or underscores. bidsconn-tools has the other commands.",
        argument_default=argparse.SUPPRESS,
    )
    for name, text in POSITIONALS.items():
        parser.add_argument(
            name, metavar=name.upper(), help=text, type=str if "level" in name else Path
        )
    parser.add_argument("-v", "--version", action="version", version=f"bidsconn {__version__}")
    parser.add_argument(
        "--bids-exec-spec", action="store_true", help="Print the Boutiques descriptor."
    )
    parser.add_argument("--skip-bids-validator", action="store_true", help=argparse.SUPPRESS)
    add_aliases(parser)
    groups = {
        title: parser.add_argument_group(title) for title in dict.fromkeys(_HEADINGS.values())
    }
    for option in FLAGGED:
        title = "analysis" if option.key == "methods" else _HEADINGS[option.stage]
        add_flags(groups[title], option.key)
    add_layers(parser.add_argument_group("settings"))
    return parser


def add_layers(parser: Any) -> None:
    """Give a parser, or one of its groups, ``--preset``, ``--config`` and ``--set``."""
    details: dict[str, dict[str, Any]] = {
        "preset": {"metavar": "|".join(options.PRESETS) or "NAME"},
        "config": {"metavar": "FILE.toml", "type": Path},
        "set": {"metavar": "SECTION.KEY=VALUE", "nargs": "+", "action": "extend"},
    }
    for key, text in LAYERS.items():
        parser.add_argument(flag(key), default=argparse.SUPPRESS, help=text, **details[key])


def add_flags(parser: Any, *keys: str) -> None:
    """Give a parser, or one of its groups, the flags of some top-level options."""
    for key in keys:
        parser.add_argument(flag(key), default=argparse.SUPPRESS, **_argument(OPTIONS[key]))


def flag_settings(args: argparse.Namespace) -> Layer:
    """The options that were given as flags, checked."""
    if "mem_mb" in args:
        args.mem_mb = megabytes(args.mem_mb)
    return options.from_mapping(
        {k: v for k, v in vars(args).items() if k in OPTIONS}, "command line"
    )


def given_settings(args: argparse.Namespace) -> Layer:
    """All that the user set, checked, with flags and ``--set`` over the file over the preset."""
    preset = options.from_preset(args.preset) if "preset" in args else {}
    return anchored(load.merge(preset, own_settings(args)))


def own_settings(args: argparse.Namespace) -> Layer:
    """What the user set apart from a preset."""
    return load.merge(
        options.from_file(args.config) if "config" in args else {},
        flag_settings(args),
        options.from_assignments(getattr(args, "set", ())),
    )


def is_path(key: str, value: Any) -> bool:
    """Whether an option's value names a file or folder."""
    return isinstance(value, Path) or (key == "regions" and bool(value) and Path(value).is_file())


def anchored(layer: Layer) -> Layer:
    """The layer with absolute paths, for workers that have another working directory."""
    return {k: type(v)(Path(v).absolute()) if is_path(k, v) else v for k, v in layer.items()}


def _argument(option: Option) -> dict[str, Any]:
    text = option.help.replace("%", "%%")
    if option.kind is bool:
        return {"action": "store_true", "help": text}
    if option.metavar and choices(option):
        text += f" Choose from: {', '.join(choices(option))}."
    if option.default not in (None, ()):
        text += f" Default: {option.default}."
    many = {"nargs": "+", "action": "extend"} if load.takes_list(option) else {}
    return {"metavar": option.metavar or "|".join(choices(option)) or "X", "help": text, **many}
