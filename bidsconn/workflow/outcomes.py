"""How work is announced and how it ends: progress, the log, failures and the exit code."""

import collections
import functools
import hashlib
import logging
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from bidsconn._files import write_atomic
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.writer import write_failure
from bidsconn.errors import BidsconnError, Excluded, listing
from bidsconn.methods.base import Mapper
from bidsconn.workflow.executor import WorkerLost

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """How one step ended. A step that an earlier run finished is ``kept``."""

    name: str
    status: Literal["done", "kept", "excluded", "failed"]
    reason: str = ""
    exit_code: int = 0
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, output: Output, *, kept: bool = False) -> "Outcome":
        """The outcome of a step that reached a verdict."""
        if not output.done:
            return cls(output.name, "excluded", output.record["Reason"])
        warnings = tuple(output.record.get("Warnings", ()))
        return cls(output.name, "kept" if kept else "done", warnings=warnings)

    @classmethod
    def of_error(cls, name: str, error: Exception, root: Path) -> "Outcome":
        """The outcome of a step that raised. A fault of ours leaves its traceback in a file."""
        if isinstance(error, Excluded):
            return cls(name, "excluded", str(error))
        if isinstance(error, BidsconnError):
            return cls(name, "failed", str(error), error.exit_code)
        if isinstance(error, MemoryError):
            return cls(name, "failed", "Out of memory. Lower --nprocs, or select fewer regions.", 1)
        log = Path("logs") / f"{name}_crash.txt"
        write_atomic(root / log, "".join(traceback.format_exception(error)))
        reason = f"Unexpected {type(error).__name__}: {error}. Please report it, with {log}."
        return cls(name, "failed", reason, 1)


def record_failure(root: Path, entities: Mapping[str, str], error: Exception) -> Outcome:
    """Write down why a step failed."""
    outcome = Outcome.of_error(names.stem(entities), error, root)
    write_failure(root, entities, outcome.reason)
    return outcome


def seed_for(seed: int, name: str) -> int:
    """The seed of one step, from ``--seed`` and the step's name alone."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:4]) >> 1


def run_all(
    mapper: Mapper,
    work: Callable[[Any], list[Outcome]],
    items: Sequence[Any],
    *,
    title: str,
    on_lost: Callable[[Any, WorkerLost], Outcome],
) -> list[Outcome]:
    """Do every item, showing progress. One that kills its worker does not stop the others."""

    def results() -> Iterator[list[Outcome]]:
        done = 0
        while done < len(items):
            try:
                for result in (mapper if len(items) > 1 else map)(work, items[done:]):
                    done += 1
                    yield result
            except WorkerLost as error:
                yield [on_lost(items[done], error)]
                done += 1

    return [outcome for result in _progress(results(), len(items), title) for outcome in result]


def write_pages(mapper: Mapper, root: Path, subjects: Sequence[str]) -> list[Outcome]:
    """Write the HTML page of each subject."""
    return run_all(
        mapper,
        functools.partial(_write_page, root),
        subjects,
        title="subject reports",
        on_lost=lambda subject, error: Outcome.of_error(f"sub-{subject}_report", error, root),
    )


def conclude(outcomes: Sequence[Outcome]) -> int:
    """Log the warnings, exclusions and failures, each once, and return the exit code."""
    named: dict[tuple[int, str, str], dict[str, None]] = collections.defaultdict(dict)
    for outcome in outcomes:
        unit, _, method = outcome.name.partition("_model-")
        for warning in outcome.warnings:
            named[logging.WARNING, method, warning][unit.partition("_")[0]] = None
        if outcome.reason:
            level = logging.ERROR if outcome.status == "failed" else logging.WARNING
            named[level, f"{method} {outcome.status}".strip(), outcome.reason][_short(unit)] = None
    shared: dict[tuple[int, str, str], list[str]] = collections.defaultdict(list)
    for (level, what, message), units in sorted(named.items(), key=lambda item: item[0][0]):
        where = listing(units, 3 if level == logging.WARNING else 30)
        shared[level, where, message] += [what] * bool(what)
    for (level, where, message), steps in shared.items():
        logger.log(level, "%s: %s", f"{listing(steps)} ({where})" if steps else where, message)
    count = collections.Counter(outcome.status for outcome in outcomes)
    logger.info(
        "Steps: %d done, %d already finished, %d excluded, %d failed.",
        *(count[status] for status in ("done", "kept", "excluded", "failed")),
    )
    codes = [outcome.exit_code for outcome in outcomes if outcome.status == "failed"]
    return min(codes, default=0)


def _short(unit: str) -> str:
    return "_".join(part for part in unit.split("_") if not part.startswith(("space-", "atlas-")))


def _write_page(root: Path, subject: str) -> list[Outcome]:
    from bidsconn.workflow.pages import write_subject_report

    try:
        write_subject_report(root, subject)
    except Exception as error:
        return [Outcome.of_error(f"sub-{subject}_report", error, root)]
    return []


def _progress(results: Iterable[Any], total: int, title: str) -> Iterator[Any]:
    if total > 1 and sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(results, total=total, desc=title, unit="")
        return
    for done, result in enumerate(results, 1):
        if 10 * done // total != 10 * (done - 1) // total:
            logger.info("%s: %d of %d", title, done, total)
        yield result
