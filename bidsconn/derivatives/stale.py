"""Marking group results whose subjects have since been analysed anew. Nothing is deleted.

The marks name no subject, so that all the jobs of an array write the same bytes, and only once.
"""

import contextlib
import html
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from bidsconn._files import write_atomic
from bidsconn.derivatives import names, reader
from bidsconn.derivatives.origin import ORIGIN
from bidsconn.derivatives.reader import Output
from bidsconn.derivatives.tables import read_json, write_json
from bidsconn.errors import BidsconnError, listing

logger = logging.getLogger(__name__)

#: Keys of a group step's record: the subjects' steps that it used, and why it no longer holds.
MADE_FROM, STALE = "MadeFrom", "Stale"
NOTICE = "STALE.txt"

_WHY = (
    "Some subjects' series or fits have changed since these group results were made. Do not "
    "report them, or their figures; run the group level again."
)
_BANNER = re.compile(rb'<p id="stale".*?</p>', re.DOTALL)
_STYLE = "padding:12px;border:3px solid #b00020;background:#fdecea;font-weight:bold"

Records = dict[Path, dict[str, Any]]


def made_from(steps: Iterable[Output]) -> dict[str, dict[str, str]]:
    """What a group step records of the subjects' steps that it uses."""
    return {MADE_FROM: {step.name: step.record["Fingerprint"] for step in steps}}


def mark(root: Path, subjects: Collection[str]) -> None:
    """Mark every group result that used an earlier state of these subjects."""
    if not (root / names.GROUP).is_dir():
        return
    units = (unit for subject in subjects for unit in reader.readable_units(root, subject))
    now = {step.name: step for unit in units for step in (unit.base, *unit.methods.values())}
    prefixes = {f"sub-{subject}" for subject in subjects}
    for folder in _analyses(root):
        records = _records(folder)
        changed = {
            path
            for path, record in records.items()
            if STALE in record or _differs(record, prefixes, now)
        }
        # A cohort's findings and verdict rest on all of its methods.
        changed |= {
            base
            for path in changed
            if (base := path.with_name(re.sub(r"model-[^_]+_", "", path.name))) in records
            and records[path].get("BaseFingerprint") == records[base].get("Fingerprint")
        }
        for path in changed:
            if STALE not in records[path]:
                records[path] = {STALE: _WHY, **records[path]}
                write_json(path, records[path])
        if changed:
            _show(root, folder, records)
            logger.warning(
                "The group results in %s are stale: they no longer match their series. Run the "
                "group level again.",
                folder,
            )


def show(root: Path) -> None:
    """Bring the notices and the pages' banners in line with the records, after a group job."""
    for folder in _analyses(root):
        _show(root, folder, _records(folder))


def _analyses(root: Path) -> list[Path]:
    """The group's folder, and those of its named analyses."""
    top = root / names.GROUP
    return [top, *sorted(top.glob("[!.]*/"))] if top.is_dir() else []


def _records(folder: Path) -> Records:
    records = {}
    for path in sorted(folder.glob(f"*{names.STATUS}.json")):
        if path.name.startswith("."):  # still being written
            continue
        with contextlib.suppress(BidsconnError):  # the group level names a damaged record
            records[path] = read_json(path)
    return records


def _differs(record: Mapping[str, Any], subjects: set[str], now: Mapping[str, Output]) -> bool:
    if MADE_FROM in record:
        return any(
            name not in now or now[name].record.get("Fingerprint") != digest
            for name, digest in record[MADE_FROM].items()
            if name.partition("_")[0] in subjects
        )
    # Release 0.1.0 recorded only the tables that it read, and no unit of that time has an origin.
    used = (uri.rpartition("/")[2].partition("_model-")[0] for uri in record.get("Sources", ()))
    return any(
        name not in now or ORIGIN in now[name].record or not now[name].done
        for name in used
        if name.partition("_")[0] in subjects
    )


def _show(root: Path, folder: Path, records: Records) -> None:
    stale = [path for path, record in records.items() if STALE in record]
    steps = [path.stem.removesuffix(names.STATUS).rstrip("_") or names.GROUP for path in stale]
    notice = folder / NOTICE
    if not steps:
        notice.unlink(missing_ok=True)
        return
    _update(notice, "\n".join([f"Stale results. {_WHY}", "", *steps, ""]).encode())
    page = names.group_report(root, None if folder == root / names.GROUP else folder.name)
    if page.exists() and (cohorts := [step for step in steps if "model-" not in step]):
        words = html.escape(f"Stale: {listing(cohorts)}. {_WHY}")
        banner = f'<main><p id="stale" role="alert" style="{_STYLE}">{words}</p>'.encode()
        _update(page, _BANNER.sub(b"", page.read_bytes()).replace(b"<main>", banner, 1))


def _update(path: Path, content: bytes) -> None:
    if not path.exists() or path.read_bytes() != content:
        write_atomic(path, content)
