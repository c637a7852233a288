"""The options reference of the manual, generated from the settings: ``make docs``."""

import itertools
import json

from bidsconn.cli import flags
from bidsconn.methods.options import OPTIONS
from bidsconn.settings.options import Option
from bidsconn.settings.values import LIMITS, describe, plain

_OPENING = """\
# Options

`make docs` generates this page from the settings.

A top-level option is a flag, and a key above the first section of the settings file. An option of
a section is set in the file, or as `--set section.key=value`. The last column says what an option
changes: the `select`ed runs, the `series`, a subject's `fit`, the `group` level, or only how the
job is `run`.
"""


def reference() -> str:
    """The page, as Markdown."""
    lines = [_OPENING]
    by_section = itertools.groupby(OPTIONS.values(), lambda option: option.key.rpartition(".")[0])
    for section, options in by_section:
        lines += [f"## `[{section}]`" if section else "## Top level", ""]
        lines += ["| option | takes | default | meaning | changes |", "| --- " * 5 + "|"]
        lines += [*map(_row, options), ""]
    return "\n".join(lines)


def _row(option: Option) -> str:
    name = option.key.partition(".")[2] or flags.flag(option.key)
    bounds = {word: getattr(option, word) for word in LIMITS}
    limits = [f"{word.replace('_', ' ')} {v:g}" for word, v in bounds.items() if v is not None]
    default = "" if option.default in (None, (), {}) else f"`{json.dumps(plain(option.default))}`"
    cells = [
        f"`{name}`",
        ", ".join([describe(option.kind), *limits]),
        default,
        option.help,
        option.stage,
    ]
    return "| " + " | ".join(cell.replace("|", "\\|").replace("*", "\\*") for cell in cells) + " |"


if __name__ == "__main__":
    print(reference(), end="")
