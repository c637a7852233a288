"""Loose tables of region series, written out as a time-series dataset."""

import collections
import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bidsconn.dataset.entities import SCAN, key_of
from bidsconn.dataset.events import read_events
from bidsconn.dataset.patterns import Match, Pattern
from bidsconn.errors import (
    BidsconnError,
    DataError,
    UsageError,
    listing,
)
from bidsconn.formats.labels import Names, read_region_names
from bidsconn.formats.series import Regions, Transposed, read_loose, region_columns
from bidsconn.formats.tables import Matrix, check_region_names, usual_spelling
from bidsconn.importers.writer import Import, find_files, run_files, write_dataset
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
    matches = find_files(job)
    events = Pattern(job.events, Path(), "--events") if job.events else None
    names = read_region_names(job.region_names) if job.region_names else None
    sample = _sample(job, matches, names)
    spelling = usual_spelling([table.names for table in sample if table.named])
    usual = _Usual(_usual_width(job, sample, names), spelling)

    same_run = collections.defaultdict(list)
    for match in matches:
        same_run[key_of(match.entities, SCAN)].append(match)

    def runs(match: Match) -> Iterator[dict[Path, str]]:
        if len(same := same_run[key_of(match.entities, SCAN)]) > 1:
            raise DataError(
                f"{listing(m.path for m in same)} would be the same run. Narrow the pattern, or "
                "tell them apart with {session}, {task} or {run}."
            )
        found = _read(job, match.path, names)
        for number, regions in found.items():
            run = match if len(found) == 1 else _numbered(match, number)
            table = _named(job, match.path, regions, names, usual)
            own = _events(events, run, len(table.values), job.tr) if events else None
            yield run_files(job, run, table, own)

    return write_dataset(job, [same[0] for same in same_run.values()], runs)


def _sample(job: Import, matches: Sequence[Match], names: Names | None) -> list[Regions]:
    """Some of the tables. Where most lie the other way, so do the few that do not show it."""
    tables, turned = list[Regions](), []
    for match in matches[:: max(1, len(matches) // _SAMPLE)]:
        with contextlib.suppress(BidsconnError):
            try:
                tables += _read(job, match.path, names).values()
            except Transposed as error:
                turned.append(error)
    if turned and len(turned) >= len(tables):
        raise turned[0]
    return tables


def _numbered(match: Match, run: int) -> Match:
    if "run" in match.fields:
        raise DataError(f"{match.path} holds several runs. Leave {{run}} out of the pattern.")
    return Match(match.path, match.fields | {"run": str(run)})


def _usual_width(job: Import, tables: Sequence[Regions], names: Names | None) -> int:
    """The commonest number of regions. Subjects differ in volumes, never in regions."""
    if not tables:
        return 0
    heights, widths = (collections.Counter(t.values.shape[i] for t in tables) for i in (0, 1))
    height, width = heights.most_common(1)[0][0], widths.most_common(1)[0][0]
    if any(table.named for table in tables):
        return width
    turn = "leave out --regions-in-rows" if job.regions_in_rows else "add --regions-in-rows"
    if len(heights) == 1 and (len(widths) > 2 or (names and len(names.listed) == height != width)):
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


def _read(job: Import, path: Path, names: Names | None) -> dict[int, Regions]:
    runs = read_loose(path, regions_in_rows=job.regions_in_rows, header=job.header)
    count = len(names.listed) if names else None
    return {run: region_columns(matrix, path, count=count) for run, matrix in runs.items()}


def _named(job: Import, path: Path, table: Regions, given: Names | None, usual: _Usual) -> Matrix:
    """A checked table under its final names."""
    own = [usual.spelling.get(name.casefold(), name) for name in table.names]
    check_region_names(own, path)
    for warning in table.warnings:
        logger.warning("%s", warning)
    if not table.named and usual.spelling and not given:
        raise DataError(f"{path} has no region names, and the other tables do. Add its header.")
    names = given.for_header(own if table.named else ()) if given else ()
    if names and len(names) != len(own):
        raise DataError(
            f"{path} has {len(own)} regions, but {job.region_names} has {len(names)} names. Give "
            "one name for each region, in the tables' order."
        )
    if not names and not table.named and usual.width not in (0, len(own)):
        raise DataError(
            f"{path} has {len(own)} regions without names, and the other tables have "
            f"{usual.width}, so they cannot be matched. Put n/a in the place of a missing region."
        )
    return Matrix(table.values, names or tuple(own))


def _events(pattern: Pattern, match: Match, volumes: int, tr: float) -> tuple[Event, ...]:
    path = pattern.find_one(match.fields, match.path)
    events, warnings = read_events(path, seconds=volumes * tr, tr=tr)
    for warning in warnings:
        logger.warning("%s", warning)
    return events
