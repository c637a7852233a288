"""The Boutiques descriptor (BEP027), generated from the settings."""

from pathlib import Path
from typing import Any, get_args

from bidsconn import __version__
from bidsconn.cli import flags
from bidsconn.methods.options import PRESETS
from bidsconn.settings.load import takes_list
from bidsconn.settings.options import Option
from bidsconn.settings.values import alternatives

# BEP027 fixes these ids; the others are the options' keys in CamelCase.
_IDS = {
    "bids_dir": "InputDataset",
    "output_dir": "OutputLocation",
    "participant_label": "SubjectLabel",
    "version": "ToolVersion",
}
_EXIT_CODES = {
    17: "Unknown analysis level",
    18: "The filters selected nothing",
    64: "Wrong usage",
    65: "Bad input data",
    66: "An input is missing or unreadable",
    73: "An output cannot be written",
    74: "Input or output error",
}


def descriptor() -> dict[str, Any]:
    """The descriptor of the ``bidsconn`` command."""
    about = flags.POSITIONALS | flags.LAYERS
    inputs = [
        _input("bids_dir", about["bids_dir"], "File", flagged=False),
        _input("output_dir", about["output_dir"], "String", flagged=False),
        _input("analysis_level", about["analysis_level"], "String", flagged=False)
        | {"value-choices": list(flags.LEVELS)},
        *map(_option, flags.FLAGGED),
        _input("preset", about["preset"], "String") | {"value-choices": list(PRESETS)},
        _input("config", about["config"], "File"),
        _input("set", about["set"], "String") | {"list": True},
        _input("help", "Print the help.", "Flag"),
        _input("version", "Print the version.", "Flag"),
    ]
    return {
        "name": "bidsconn",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": "Directed brain connectivity from BIDS datasets.",
        "command-line": " ".join(["bidsconn", *(item["value-key"] for item in inputs)]),
        "inputs": inputs,
        "output-files": [
            {
                "id": "Results",
                "name": "Derivatives and reports",
                "path-template": "[OutputLocation]",
            }
        ],
        "error-codes": [{"code": code, "description": text} for code, text in _EXIT_CODES.items()],
        "custom": {"BIDSAppSpecVersion": "0.1.0", "BIDSApplicationVersion": "0.1.0"},
    }


def _input(key: str, description: str, kind: str, *, flagged: bool = True) -> dict[str, Any]:
    name = _IDS.get(key) or key.title().replace("_", "")
    entry = {"id": name, "name": key, "description": description, "type": kind}
    entry["value-key"] = f"[{name}]"
    return entry | ({"optional": True, "command-line-flag": flags.flag(key)} if flagged else {})


def _option(option: Option) -> dict[str, Any]:
    kind = alternatives(option.kind)[0]
    item = get_args(kind)[0] if takes_list(option) else kind
    types = {bool: "Flag", int: "Number", float: "Number", Path: "File"}
    entry = _input(option.key, option.help, types.get(item, "String"))
    extras = {
        "list": takes_list(option) or None,
        "integer": item is int or None,
        "value-choices": flags.choices(option) or None,
        "minimum": option.at_least if option.above is None else option.above,
        "exclusive-minimum": option.above is not None or None,
        "maximum": option.at_most if option.below is None else option.below,
        "exclusive-maximum": option.below is not None or None,
    }
    return entry | {key: value for key, value in extras.items() if value is not None}
