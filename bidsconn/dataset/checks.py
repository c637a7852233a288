"""The cheap checks of a run: headers, sidecars and row counts."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from bidsconn.dataset.companions import Companions
from bidsconn.dataset.confounds import read_confounds_file
from bidsconn.dataset.events import read_events
from bidsconn.dataset.images import Header, read_header
from bidsconn.dataset.names import CIFTI, RUN, Named, only
from bidsconn.dataset.presence import check_present
from bidsconn.dataset.records import read_lines
from bidsconn.dataset.runs import Run
from bidsconn.dataset.series import read_series
from bidsconn.dataset.sidecars import merged, stated_tr
from bidsconn.dataset.variants import atlas_of
from bidsconn.errors import BidsconnError, DataError, Excluded, MissingInputError, listing
from bidsconn.settings import Settings

#: Bytes. The cells of a larger table of series are first read by the job that uses them.
_QUICK_TABLE = 2**20


class Faults(list[BidsconnError]):
    """The errors of one unit, gathered so that all of them are listed."""

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        """Note an error of the block, and go on after it."""
        try:
            yield
        except BidsconnError as error:
            self.append(error)


def checked_run(file: Named, companions: Companions, settings: Settings, faults: Faults) -> Run:
    """A file with its companions. Faults that leave more to check are added to ``faults``."""
    files, sidecars = companions.files(file), companions.sidecars(file)
    events = files.pop("events")
    needed = [events] * _needs_events(settings)
    check_present(filter(None, [file.path, *sidecars, *files.values(), *needed]))
    kind = _kind(file, companions.source.layout)
    header = None if kind == "table" else read_header(file.path)
    metadata, warnings = merged(sidecars), list[str]()
    tr = math.nan
    with faults.gathering():
        tr = _tr(file, metadata, companions, settings.tr, header, warnings)
    atlas = atlas_of(file) if kind == "table" else None
    run = Run(only(file.entities, RUN), kind, file.path, tr, metadata, atlas, **files)  # type: ignore[arg-type]

    volumes = None
    with faults.gathering():
        if header:
            volumes = header.volumes
            warnings += _check_image(run, header, settings)
        else:
            volumes = _check_table(run)
    with faults.gathering():
        _check_confounds(run, volumes, settings)
    if events:
        try:
            check_present([events])
            read_events(events)
        except BidsconnError as error:
            if needed:
                faults.append(error)
            warnings.append(f"The events are left out. {error}")
            events = None
    return replace(run, events=events, warnings=tuple(warnings))


def check_joinable(runs: Sequence[Run]) -> None:
    """Refuse runs that cannot be put end to end."""
    times = [run.tr for run in runs]
    if max(times) - min(times) > 1e-3 * min(times):
        each = listing(f"{run.path.name} ({run.tr:g} s)" for run in runs)
        raise DataError(
            f"The runs have different repetition times (TR): {each}. A lag would mean two things; "
            "analyse them apart with --per-run."
        )
    for run in runs[1:]:
        if run.confounds and run.confounds == runs[0].confounds:
            raise DataError(
                f"{run.confounds} would serve both {runs[0].path} and {run.path}. Put {{run}} in "
                "--confounds-pattern."
            )


def _kind(file: Named, layout: str) -> Literal["volume", "cifti", "raw", "table"]:
    if layout == "table":
        return "table"
    return "raw" if layout == "raw" else "cifti" if file.extension == CIFTI else "volume"


def _needs_events(settings: Settings) -> bool:
    return bool(getattr(settings.usem, "inputs", ()) or getattr(settings.dcm, "drives", ()))


def _tr(
    file: Named,
    metadata: dict[str, Any],
    companions: Companions,
    given: float | None,
    header: Header | None,
    warnings: list[str],
) -> float:
    """--tr, else the sidecar's. The header's is too often wrong to be used: it is only compared."""
    stated = None
    with contextlib.suppress(*[BidsconnError] * bool(given)):
        stated = stated_tr(metadata, file.path) or stated_tr(companions.upstream(file), file.path)
    tr = given or stated
    if not tr:
        why = " Its VolumeTiming must be evenly spaced." if "VolumeTiming" in metadata else ""
        hint = (
            f" (the header says {header.tr:g} s, which may be wrong)"
            if header and header.tr
            else ""
        )
        raise DataError(
            f"No sidecar of {file.path} gives the repetition time (TR){hint}.{why} Add "
            "RepetitionTime to its JSON file, or give --tr."
        )
    origin = "--tr" if given else "the sidecar"
    for where, other in (("the sidecar", stated), ("the image's header", header and header.tr)):
        if other and not math.isclose(other, tr, rel_tol=0.01):
            warnings.append(
                f"{file.path.name}: {where} gives a TR of {other:g} s, but {origin} gives "
                f"{tr:g} s, which is used."
            )
    return tr


def _check_image(run: Run, header: Header, settings: Settings) -> list[str]:
    if header.volumes < 2:
        raise DataError(
            f"{run.path} is a single volume, not a 4D series. Merge the volumes of a run into one "
            "file, as fslmerge -t does."
        )
    for path in filter(None, (run.mask, run.anatomy)):
        if read_header(path).volumes > 1:
            raise DataError(f"{path} has several volumes, and should have one. Replace it.")
    warnings = []
    if not header.oriented:
        warnings.append(f"{run.path.name} has no qform or sform, so left and right may be swapped.")
    if run.kind == "volume" and run.mask is None:
        warnings.append(f"{run.path.name} has no brain mask, so every voxel with signal is used.")
    return warnings


def _check_table(run: Run) -> int | None:
    """The number of volumes, when the table is small enough to read now."""
    if run.path.stat().st_size > _QUICK_TABLE:
        return None
    with contextlib.suppress(Excluded):  # the unit's other runs may do
        return len(read_series(replace(run, tr=1.0)).series.values)
    return None


def _check_confounds(run: Run, volumes: int | None, settings: Settings) -> None:
    if run.confounds is None:
        if run.kind in ("volume", "cifti") and settings.denoise != "none":
            raise MissingInputError(
                f"{run.path} has no confounds file (*_desc-confounds_timeseries.tsv). Name one "
                "with --confounds-pattern, or go without by --denoise none."
            )
    elif volumes is not None and _clean_rows(run.confounds) != volumes:
        rows = len(read_confounds_file(run.confounds).frame)
        if rows != volumes:
            raise DataError(
                f"The confounds {run.confounds} have {rows} rows, but {run.path.name} has "
                f"{volumes} volumes. If volumes were cut from one, use the uncut files and "
                "--dummy-scans."
            )


def _clean_rows(path: Path) -> int | None:
    """The rows of an even TSV file with a header, counted without reading its numbers."""
    if path.suffix != ".tsv":
        return None
    header, *rows = (line for line in read_lines(path) if line)
    tabs = header.count("\t")
    even = tabs and header[0].isalpha() and all(row.count("\t") == tabs for row in rows)
    return len(rows) if even else None
