"""Each method's own number of subjects, for the log."""

import logging
from collections.abc import Iterable
from pathlib import Path

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.errors import listing
from bidsconn.methods.registry import get_method
from bidsconn.workflow.group.cohorts import Members
from bidsconn.workflow.group.method_step import fitted

logger = logging.getLogger(__name__)


def with_sizes(methods: Iterable[str], members: Members) -> list[str]:
    """The methods' names, with the number of subjects for those that some subjects lack."""
    size = len(members.units)
    counts = {n: len(fitted(members, n)) if get_method(n).fit_unit else size for n in methods}
    noun = "subjects" if members.people == size else "scans"
    return [name if n == size else f"{name} ({n} {noun})" for name, n in counts.items()]


def log_size(step: Output | None, members: Members) -> None:
    """Say how many subjects a method's group result rests on, and who is not among them."""
    if step is None or not step.done:
        return
    used, size = step.record["Subjects"], members.people
    label = f"{names.stem(members.entities) or 'All data'}: {step.entities['model']}"
    if without := [f"sub-{subject}" for subject, *_ in step.record["LeftOut"]]:
        table = names.exclusions(Path(), members.entities.get(names.ANALYSIS))
        some = "scans of " * (size < len(members.units))
        where = f"without {some}{listing(dict.fromkeys(without))} (see {table})"
        logger.warning("%s used %d of %d subjects, %s.", label, used, size, where)
    else:
        logger.info("%s used %d subjects.", label, used)
