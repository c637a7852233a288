"""Loose tables of region series, written out as a time-series dataset."""

import collections
import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bidsconn.dataset.entities import SCAN, key_of
from bidsconn.dataset.events import read_events
from bidsconn.dataset.patterns import Match, Pattern
from bidsconn.dataset.validation import Faults
from bidsconn.errors import (
    BidsconnError,
    DataError,
    UsageError,
    listing,
)
from bidsconn.formats.labels import read_names
from bidsconn.formats.series import read_loose, region_columns
from bidsconn.formats.tables import Matrix, check_region_names
from bidsconn.importers.writer import (
    Import,
    check_arguments,
    check_free,
    find_files,
    run_files,
    top_level,
    write_files,
)
from bidsconn.timeseries import Event

logger = logging.getLogger(__name__)

#: Tables that are read first, to learn the usual shape.
_SAMPLE = 15


class _Usual(NamedTuple):
    """What most tables have: a number of regions, and each name by its lower-case form."""

    width: int
    spelling: dict[str, str]


def import_tables(job: Import) -> list[BidsconnError]:
    """Write the dataset, and return the errors of the files that were left out."""
    check_arguments(job)
    matches = find_files(job)
    events = Pattern(job.events, Path(), "--events") if job.events else None
    names = read_names(job.region_names) if job.region_names else None
    shared = top_level(job, matches)
    sample = _sample(job, matches)
    usual = _Usual(_usual_width(job, sample, names), _usual_spelling(sample))
    check_free(shared, job.overwrite)

    same_run = collections.defaultdict(list)
    for match in matches:
        same_run[key_of(match.entities, SCAN)].append(match)
    faults = Faults()
    for match, *others in same_run.values():
        with faults.gathering():
            if others:
                raise DataError(
                    f"{listing(m.path for m in (match, *others))} would be the same run. Narrow "
                    "the pattern, or tell them apart with {session}, {task} or {run}."
                )
            table = _named(job, match.path, names, usual)
            own = _events(events, match, len(table.values), job.tr) if events else None
            files = run_files(job, match, table, own)
            check_free(files, job.overwrite)
            write_files(files)
    if done := len(same_run) - len(faults):
        write_files(shared)
    logger.info("Imported %d of %d runs into %s.", done, len(same_run), job.root)
    return faults


def _sample(job: Import, matches: Sequence[Match]) -> list[Matrix]:
    tables = []
    for match in matches[:: max(1, len(matches) // _SAMPLE)]:
        with contextlib.suppress(BidsconnError):
            tables.append(_read(job, match.path))
    return tables


def _usual_spelling(tables: Sequence[Matrix]) -> dict[str, str]:
    """Each region's commonest name, unless letter case alone tells some regions apart."""
    headers = [table.columns for table in tables if table.columns]
    if any(len(set(map(str.casefold, names))) < len(names) for names in headers):
        return {}
    counts = collections.Counter(name for names in headers for name in names)
    return {name.casefold(): name for name, _ in reversed(counts.most_common())}


def _usual_width(job: Import, tables: Sequence[Matrix], names: Sequence[str] | None) -> int:
    """The commonest number of regions. Subjects differ in volumes, never in regions."""
    if not tables:
        return 0
    heights, widths = (collections.Counter(t.values.shape[i] for t in tables) for i in (0, 1))
    height, width = heights.most_common(1)[0][0], widths.most_common(1)[0][0]
    if any(table.columns for table in tables):
        return width
    turn = "leave out --regions-in-rows" if job.regions_in_rows else "add --regions-in-rows"
    if len(heights) == 1 and (len(widths) > 2 or (names and len(names) == height != width)):
        raise UsageError(
            f"Read this way the tables have {listing(sorted(widths))} regions, and each has "
            f"{height} volumes. They seem to lie the other way: {turn}."
        )
    if width > height:
        logger.warning(
            "Reading %d regions and %d volumes; if it is the reverse, %s.", width, height, turn
        )
    if not names:
        logger.info("The regions are named 1 to %d; --region-names gives them names.", width)
    return width


def _read(job: Import, path: Path) -> Matrix:
    return read_loose(path, regions_in_rows=job.regions_in_rows, header=job.header)


def _named(job: Import, path: Path, names: tuple[str, ...] | None, usual: _Usual) -> Matrix:
    """A checked table under its final names."""
    matrix = _read(job, path)
    values, own, warnings = region_columns(matrix, path)
    own = [usual.spelling.get(name.casefold(), name) for name in own]
    check_region_names(own, path)
    for warning in warnings:
        logger.warning("%s", warning)
    if not matrix.columns and usual.spelling and not names:
        raise DataError(f"{path} has no region names, and the other tables do. Add its header.")
    if names and len(names) != len(own):
        raise DataError(
            f"{path} has {len(own)} regions, but {job.region_names} has {len(names)} names. Give "
            "one name for each region, in the tables' order."
        )
    if not names and not matrix.columns and usual.width not in (0, len(own)):
        raise DataError(
            f"{path} has {len(own)} regions without names, and the other tables have "
            f"{usual.width}, so they cannot be matched. Put n/a in the place of a missing region."
        )
    if names and matrix.columns and set(own) == set(names):
        return Matrix(values, tuple(own))  # the header says which is which
    return Matrix(values, names or tuple(own))


def _events(pattern: Pattern, match: Match, volumes: int, tr: float) -> tuple[Event, ...]:
    path = pattern.find_one(match.fields, match.path)
    events, warnings = read_events(path, seconds=volumes * tr, tr=tr)
    for warning in warnings:
        logger.warning("%s", warning)
    return events
