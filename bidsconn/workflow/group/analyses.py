"""Several analyses of one output folder, and what a new one replaces."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsconn.derivatives import names, reader
from bidsconn.derivatives.writer import remove_step
from bidsconn.errors import UsageError
from bidsconn.methods.options import values_of
from bidsconn.settings import Settings
from bidsconn.workflow.group.cohorts import Members, overlap

logger = logging.getLogger(__name__)

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_DESIGN = ("factors", "covariates", "formula", "within", "pool", "clusters")
_DESIGN_SETTINGS = ("group.bins", "group.site")


def check_name(analysis: str | None) -> str | None:
    """The name of an analysis, if it can be that of a folder."""
    if analysis is not None and not _NAME.fullmatch(analysis):
        raise UsageError(
            f"--analysis {analysis!r} cannot name a folder. Use up to 64 letters, digits, - and _."
        )
    return analysis


def make_room(root: Path, analysis: str | None, new: Sequence[tuple[Members, Settings]]) -> None:
    """Remove the cohorts that are now split in another way, and say which designs are replaced."""
    current = [dict(members.entities) for members, _ in new]
    replaced: dict[tuple[str, str], None] = {}
    for old in reader.read_cohorts(root, analysis):
        entities, before = old.base.entities, old.base.record.get("Settings", {})
        over = [settings for members, settings in new if overlap(entities, members.entities)]
        for settings in over if old.base.done else ():
            designs = _design(before), _design(values_of(settings, "group", sections=["", "group"]))
            if designs[0] != designs[1]:
                replaced[designs] = None
        if over and entities not in current:
            for output in (*old.methods.values(), *old.outdated, old.base):
                remove_step(output)
    for designs in replaced:
        logger.warning(
            "The analysis in %s had %s, and is replaced by one with %s. To keep several, give "
            "each a name of its own with --analysis NAME.",
            names.folder(root, current[0]),
            *designs,
        )


def _design(values: Mapping[str, Any]) -> str:
    words = [
        f"--{key} {value if isinstance(value, str) else ' '.join(value)}"
        for key in _DESIGN
        if (value := values.get(key))
    ]
    words += [f"{key} = {json.dumps(values[key])}" for key in _DESIGN_SETTINGS if values.get(key)]
    return " ".join(words) or "no design"
