"""The cheap checks of a run: headers, sidecars and row counts."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from bidsconn.dataset.associated import Companions
from bidsconn.dataset.confounds import read_confounds_file
from bidsconn.dataset.entities import RUN, SURFACES, Named, only
from bidsconn.dataset.events import check_conditions, read_events
from bidsconn.dataset.pipelines import PIPELINES, pipelines_of, traits_of
from bidsconn.dataset.pipelines.base import Traits
from bidsconn.dataset.runs import Run
from bidsconn.dataset.selection import NO_ATLAS, atlas_of, names_atlas
from bidsconn.dataset.sidecars import merged, stated_tr
from bidsconn.dataset.timeseries import read_series
from bidsconn.dataset.timing import timed
from bidsconn.errors import (
    BidsconnError,
    DataError,
    Excluded,
    MissingInputError,
    UsageError,
    listing,
)
from bidsconn.formats.annex import check_present
from bidsconn.formats.images import series_header
from bidsconn.formats.nifti import Header, read_header
from bidsconn.formats.parcellated import PARCELLATED
from bidsconn.formats.series import check_shape
from bidsconn.formats.tables import clean_shape
from bidsconn.settings import Settings
from bidsconn.settings.inputs import TR_RANGE


class Faults(list[BidsconnError]):
    """Errors, gathered so that all of them are listed."""

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        """Note an error of the block, and go on after it."""
        try:
            yield
        except BidsconnError as error:
            # A traceback would keep the file's content alive.
            self.append(type(error)(*error.args))


def checked_run(file: Named, companions: Companions, settings: Settings, faults: Faults) -> Run:
    """A file with its companions. Faults that leave more to check are added to ``faults``."""
    files: dict[str, Any] = companions.files(file)
    events, sidecars = files.pop("events"), companions.sidecars(file)
    if companions.by_pattern(file) and not _wants_confounds(settings):
        files["confounds"] = None  # those beside it may be of an earlier stage
    needs_events = _needs_events(settings)
    needed = [file.path, *file.parts, *sidecars, *files.values(), *[events] * needs_events]
    check_present(filter(None, needed))
    kind, traits = _kind(file, companions.source.layout), traits_of(file)
    header = _series_header(file) if kind != "table" or file.extension == PARCELLATED else None
    metadata, warnings = merged(sidecars), list(traits.warnings)
    metadata |= _left_upstream(file, metadata, companions)
    tr = math.nan
    with faults.gathering():
        tr = _tr(file, metadata, companions, settings.tr, header, traits, warnings)
    atlas = atlas_of(file) if kind == "table" else None
    run = Run(only(file.entities, RUN), kind, file.path, tr, metadata, atlas, **files)
    if kind != "table":
        run = replace(run, parts=file.parts, joints=traits.joints, denoised=traits.denoised)

    volumes = header.volumes if header else None
    with faults.gathering():
        if header and kind != "table":
            warnings += _check_image(run, header, traits) + _check_space(run, settings.regions)
            warnings += _check_denoised(run, settings)
        else:
            volumes = _table_shape(run)[1]
            warnings += _check_atlas(run, settings.regions)
    with faults.gathering():
        _check_confounds(run, volumes, run.suited(settings))
    try:
        if events:
            check_present([events])
            seconds = volumes * tr if volumes and math.isfinite(tr) else None
            read_events(events, seconds=seconds, tr=tr)
            if math.isfinite(tr):
                run = timed(replace(run, events=events), file, companions, settings, volumes)
    except BidsconnError as error:
        faults += [error] * needs_events
        warnings.append(f"The events are left out. {error}")
        events = None
    return replace(run, events=events, warnings=tuple(warnings))


def _wants_confounds(settings: Settings) -> bool:
    named = settings.confounds_pattern or settings.regressors or settings.global_signal
    return bool(named or settings.fd_threshold or settings.denoise != "none")


def _needs_events(settings: Settings) -> bool:
    return bool(settings.named("inputs") or settings.named("events"))


def check_joinable(runs: Sequence[Run], settings: Settings) -> None:
    """Refuse runs that cannot be put end to end."""
    if len(runs) > 1 and _needs_events(settings):
        check_conditions([run.events for run in runs if run.events])
    times = [run.tr for run in runs]
    if max(times) - min(times) > 1e-3 * min(times):
        each = listing(f"{run.path.name} ({run.tr:g} s)" for run in runs)
        raise DataError(
            f"The runs have different repetition times (TR): {each}. A lag would mean two things; "
            "analyse them apart with --per-run."
        )
    if len(runs) == 1 or runs[0].kind != "table":
        return
    named = [(run, names) for run in runs if (names := _table_shape(run)[0])]
    for run, names in named[1:]:
        if names != named[0][1]:
            odd = listing(sorted(set(names) ^ set(named[0][1]))) or "their order"
            raise DataError(
                f"The regions of {run.path} and {named[0][0].path.name} differ in {odd}. Give "
                "the runs one header, or analyse them apart with --per-run."
            )


def _kind(file: Named, layout: str) -> Literal["volume", "cifti", "raw", "table"]:
    if layout == "table":
        return "table"
    return "raw" if layout == "raw" else "cifti" if file.extension in SURFACES else "volume"


def _series_header(file: Named) -> Header:
    header = series_header([file.path, *file.parts])
    if header.volumes < 2:
        raise DataError(
            f"{file.path} is a single volume, not a 4D series. If a run has a file for each "
            "volume, give a --bold-pattern with * in the place of the volume's number."
        )
    return header


def _left_upstream(file: Named, metadata: dict[str, Any], companions: Companions) -> dict[str, Any]:
    """The keys that a producer states only beside its images. A run can do without them."""
    pipelines = pipelines_of(companions.source.layout)
    keys = {key for pipeline in pipelines for key in pipeline.upstream_keys} - metadata.keys()
    try:
        return {k: v for k, v in companions.upstream(file).items() if k in keys} if keys else {}
    except BidsconnError:
        return {}


def _tr(
    file: Named,
    metadata: dict[str, Any],
    companions: Companions,
    given: float | None,
    header: Header | None,
    traits: Traits,
    warnings: list[str],
) -> float:
    """--tr, else the sidecar's. A NIfTI header's is too often wrong: it is only compared."""
    try:
        stated = stated_tr(metadata, file.path) or stated_tr(companions.upstream(file), file.path)
    except BidsconnError:
        if not given:
            raise
        stated = None
    in_header = header.tr if header and not traits.tr else None
    stated = stated or traits.tr
    is_cifti = file.extension.endswith("tseries.nii")
    sound = is_cifti and in_header and TR_RANGE[0] <= in_header <= TR_RANGE[1]
    tr = given or stated or (in_header if sound else None)
    if not tr:
        hint = f" (the header says {in_header:g} s, which may be wrong)" if in_header else ""
        why = " VolumeTiming is not supported." if "VolumeTiming" in metadata else ""
        raise DataError(
            f"No sidecar of {file.path} gives the repetition time (TR){hint}.{why} Add "
            "RepetitionTime to its JSON file, or give --tr."
        )
    origin = "--tr" if given else "the sidecar"
    for where, other in (("the sidecar", stated), ("the image's header", in_header)):
        if other and not math.isclose(other, tr, rel_tol=0.01):
            warnings.append(
                f"{file.path.name}: {where} gives a TR of {other:g} s, but {origin} gives "
                f"{tr:g} s, which is used."
            )
    return tr


def _check_image(run: Run, header: Header, traits: Traits) -> list[str]:
    for path in filter(None, (run.mask, run.anatomy)):
        if read_header(path).volumes > 1:
            raise DataError(f"{path} has several volumes, and should have one. Replace it.")
    warnings = []
    if not header.oriented:
        warnings.append(f"{run.path.name} has no sform or qform, so left and right may be swapped.")
    if run.kind == "volume" and run.mask is None and not traits.masked:
        warnings.append(
            f"{run.path.name}: no brain mask is known, so all voxels with signal count."
        )
    return warnings


def _check_denoised(run: Run, settings: Settings) -> list[str]:
    if run.denoised and settings.denoise not in (None, "none") and not settings.regressors:
        return [
            f"The images were denoised by {run.denoised.by}, and regressing motion out again can "
            "put noise back. Leave out --denoise."
        ]
    return []


def _check_space(run: Run, regions: str | None) -> list[str]:
    """In BIDS, a derivative that names no space is in the scanner's."""
    if run.kind != "volume" or "space" in run.entities:
        return []
    if regions and Path(regions).is_file():
        return [f"{run.path.name} names no space; the regions are taken to be in the image's own."]
    raise UsageError(
        f"{run.path} is in the subject's own space, since its name has no space-, but the regions "
        "are in MNI space. Preprocess with an MNI output space, or give regions of this subject."
    )


def _check_atlas(run: Run, regions: str | None) -> list[str]:
    if not regions or run.atlas in (None, NO_ATLAS) or Path(regions).is_file():
        return []
    if names_atlas(regions, run.atlas or ""):
        return []
    return [f"--regions {regions} is not the atlas of {run.path.name}; its own columns are used."]


def _table_shape(run: Run) -> tuple[tuple[str, ...], int | None]:
    """Regions and volumes. Only an untidy table, or one with deleted rows, is read in full."""
    if not run.outliers and run.path.suffix == ".tsv" and (shape := clean_shape(run.path)):
        check_shape(*shape, run.path)
        return shape
    try:
        series = read_series(replace(run, tr=1.0, events=None)).series
    except Excluded:  # the unit's other runs may do
        return (), None
    return series.regions, len(series.values)


def _check_confounds(run: Run, volumes: int | None, settings: Settings) -> None:
    if run.confounds is None:
        if run.kind in ("volume", "cifti") and settings.denoise != "none":
            raise MissingInputError(
                f"{_no_confounds(run.path)} with --confounds-pattern, or do without (--denoise "
                "none)."
            )
        return
    shape = clean_shape(run.confounds) if run.confounds.suffix == ".tsv" else None
    if shape and shape[1] == volumes and shape[0][0][0].isalpha():
        return
    rows = len(read_confounds_file(run.confounds).frame)
    if volumes not in (None, rows):
        lost = (p.lost_rows(run) for p in pipelines_of("table") if run.kind == "table")
        if cause := next(filter(None, lost), ""):
            raise DataError(
                f"{run.path} does not fit {run.confounds.name}: {cause}. Copy all of the "
                "pipeline's files for this run."
            )
        raise DataError(
            f"The confounds {run.confounds} have {rows} rows, but {run.path.name} has {volumes} "
            "volumes. If volumes were cut from one, use the uncut files and --dummy-scans."
        )


def _no_confounds(path: Path) -> str:
    """The start of a message that names any file beside the run which may be its confounds."""
    motion = (pipeline.motion_file.name for pipeline in PIPELINES if pipeline.motion_file)
    likely = re.compile("|".join([*motion, r".*(?i:confound|regressor|nuisance).*(?<!json)"]))
    own = path.name.partition("_")[0] + "_"
    others = (
        p.name for p in path.parent.iterdir() if p.name.startswith(own) or p.name[:4] != "sub-"
    )
    if beside := sorted(filter(likely.fullmatch, others)):
        names = listing(beside, 4)
        return f"Nothing says which file holds the confounds of {path}. Name one of {names}"
    return f"{path} has no confounds file beside it. Name one"
