"""One file for each scan, out of its spaces, resolutions, echoes and atlases."""

import collections
import contextlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from bidsconn.dataset.entities import (
    CIFTI,
    GIFTI,
    RUN,
    SCAN,
    SURFACES,
    Named,
    alphanumeric,
    applies,
    joins_others,
    key_of,
    only,
    space_entities,
    template_of,
)
from bidsconn.dataset.pipelines import fmriprep, xcpd
from bidsconn.errors import (
    BidsconnError,
    DataError,
    MissingInputError,
    NothingSelectedError,
    UsageError,
    listing,
)
from bidsconn.formats import surfaces
from bidsconn.formats.images import SURFACE_ATLASES
from bidsconn.formats.parcellated import PARCELLATED
from bidsconn.settings import Settings

#: The atlas label of a table whose name has none.
NO_ATLAS = "table"
#: Spaces of one person's own anatomy, where template coordinates mean nothing.
NATIVE = (
    "native",
    "T1w",
    "T2w",
    "anat",
    "individual",
    "boldref",
    "func",
    "run",
    "orig",
    "scanner",
    "fsnative",
    "bold",
)

_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym", "MNI152", "MNI")
#: Entities that tell no two denoisings of a run apart.
_NO_VERSION = (*RUN, "part", "res", "den", "hemi", "atlas", "seg", "scale")
#: Seconds. Of several echoes the one nearest to this has most BOLD contrast at 3 T.
_BEST_ECHO = 0.030


def space_of(file: Named) -> str:
    """The space in a file's name, with its cohort, or ``native``."""
    return template_of(file.entities) or "native"


def atlas_of(file: Named) -> str:
    """The label of the atlas behind a table's columns."""
    return (
        alphanumeric("".join(only(file.entities, ("atlas", "seg", "scale")).values())) or NO_ATLAS
    )


def names_atlas(regions: str, atlas: str) -> bool:
    """Whether --regions is an atlas's label."""
    return (
        alphanumeric(regions.removeprefix("atlas-").removeprefix("seg-")).lower() == atlas.lower()
    )


def grouped(files: Iterable[Named], keys: tuple[str, ...]) -> list[list[Named]]:
    """Files by the labels of some entities, in natural order: run 2 comes before run 10."""
    groups = collections.defaultdict(list)
    for file in files:
        groups[tuple((label or "").zfill(9) for label in key_of(file.entities, keys))].append(file)
    return [groups[key] for key in sorted(groups)]


def choose_images(files: list[Named], settings: Settings, notes: set[str]) -> list[Named]:
    """Of the files of one unit, those of one space and denoising; surfaces for a surface atlas."""
    atlas = Path(settings.regions or "").expanduser()
    surface = atlas.name.endswith(SURFACE_ATLASES)
    if surface and not any(file.extension in SURFACES for file in files):
        raise MissingInputError(
            f"--regions is a surface atlas, but the selected runs are volumes, such as "
            f"{files[0].path}. Run fMRIPrep with --cifti-output, or use a volume atlas."
        )
    wanted = _in_space(files, settings.space)
    if surface:
        wanted = _least(wanted, lambda file: _misfit(file, atlas))
    wanted = _least(wanted, lambda f: (*_space_rank(f)[:2], fmriprep.is_aroma(f)))
    chosen = _one_version(_least(wanted, _space_rank))
    best, spaces = chosen[0], sorted({space_of(file) for file in files})
    if len(spaces) > 1 and not settings.space:
        notes.add(f"Using space {space_of(best)} of {listing(spaces)}; --space chooses another.")
    if not fmriprep.is_aroma(best) and (aroma := next(filter(fmriprep.is_aroma, files), None)):
        notes.add(
            f"The ICA-AROMA images are not used; choose them with {_filter(_version(aroma))}."
        )
    return _complete(chosen, files, f"in space {space_of(best)}")


def choose_tables(files: list[Named], settings: Settings, notes: set[str]) -> list[Named]:
    """Of the tables of one unit, those of one atlas, space and denoising."""
    singles = xcpd.single_runs(files)
    if len(singles) < len(files):
        notes.add("Tables that join several runs are left out, since the single runs are there.")
    chosen = _of_atlas(singles, settings.regions)
    if any("space" in file.entities for file in chosen):
        chosen = _least(_in_space(chosen, settings.space), _space_rank)
    chosen = _least(chosen, lambda file: (*xcpd.rank(file), file.extension == PARCELLATED))
    chosen = _one_version(chosen)
    return _complete(chosen, singles, f"like {chosen[0].path.name}")


def one_per_scan(
    files: list[Named], echo_time: Callable[[Named], float | None], notes: set[str]
) -> list[Named]:
    """The one file of each scan. Two that cannot be told apart are an error."""
    chosen = []
    for versions in grouped(files, SCAN):
        left = _one_echo(versions, echo_time, notes)
        left = _least(left, lambda file: "desc" not in file.entities)
        best = _least(left, _grid_rank)
        if len(best) < len(left):
            grid = "_".join(f"{k}-{v}" for k, v in only(best[0].entities, ("res", "den")).items())
            notes.add(f"Of several resolutions, {grid or 'the native one'} is used.")
        if len({file.path.with_name(file.path.name.removesuffix(".gz")) for file in best}) > 1:
            raise DataError(
                f"{listing(file.path for file in best)} are the same run, which must not count "
                "twice. Remove all but one, or give a --bold-pattern that matches one, or that has "
                "{run} or {dir} where they differ."
            )
        if len(best) > 1:
            notes.add("Where a run is there as both .nii and .nii.gz, the .nii.gz is used.")
        chosen.append(max(best, key=lambda file: file.extension))
    for file in chosen:
        if joins_others(file, chosen, ("run",)):
            raise DataError(
                f"{file.path} has no run number, but the files beside it do, so it may be one of "
                f"them again. Number it, remove it, or leave it out with {_filter({'run': '*'})}."
            )
    return chosen


def _least(files: list[Named], rank: Callable[[Named], object]) -> list[Named]:
    ranks = [rank(file) for file in files]
    least = min(ranks)  # type: ignore[type-var]
    return [file for file, own in zip(files, ranks, strict=True) if own == least]


def _version(file: Named) -> dict[str, str]:
    """The entities that say how a run was processed, such as ``desc`` and C-PAC's ``reg``."""
    own = {key: label for key, label in file.entities.items() if key not in _NO_VERSION}
    return {
        k: v for k, v in own.items() if (k, v) not in (("desc", "preproc"), ("desc", "denoised"))
    }


def _one_version(files: list[Named]) -> list[Named]:
    versions = [_version(file) for file in files]
    keys = sorted(
        {key for own in versions for key in own if any(v.get(key) != own[key] for v in versions)}
    )
    if not keys:
        return files
    labels = sorted({tuple(file.entities.get(key, "") for key in keys) for file in files})
    example = {key: label or None for key, label in zip(keys, labels[-1], strict=True)}
    names = (" ".join(filter(None, own)) or "none" for own in labels)
    raise UsageError(
        f"{files[0].path.parent} holds several versions of the series, by {listing(keys)}: "
        f"{listing(names)}. Choose one with {_filter(example)}."
    )


def _filter(query: Mapping[str, str | None]) -> str:
    return f"a --bids-filter-file that holds {json.dumps({'bold': query})}"


def _misfit(file: Named, atlas: Path) -> tuple[bool, ...]:
    """Least for the series that lies on a surface atlas's mesh."""
    usual = CIFTI if atlas.name.endswith(".nii") else GIFTI
    same = False
    if file.extension == usual == GIFTI:
        with contextlib.suppress(BidsconnError):
            same = surfaces.sizes(file.path)[1] == surfaces.sizes(atlas)[1]
    named = space_of(file).rstrip("0123456789") in atlas.name.replace("fs_LR", "fsLR")
    return file.extension not in SURFACES, file.extension != usual, not same, not named


def _space_rank(file: Named) -> tuple[object, ...]:
    space = space_of(file)
    starts = (i for i, start in enumerate(_SPACES) if space.lower().startswith(start.lower()))
    surface = file.extension in SURFACES
    return space in NATIVE, surface, file.extension == GIFTI, next(starts, len(_SPACES)), space


def _grid_rank(file: Named) -> tuple[object, ...]:
    resolution, density = key_of(file.entities, ("res", "den"))
    return density != "91k", density or "", resolution != "2", resolution or ""


def _in_space(files: list[Named], space: str | None) -> list[Named]:
    """``space`` may carry modifiers as fMRIPrep writes them: ``MNIPediatricAsym:cohort-2``."""
    if not space:
        return files
    asked = space_entities(space)
    wanted = (template_of(asked) or "").lower()
    grid = {key: label for key, label in asked.items() if key not in ("space", "cohort")}
    found = [
        f
        for f in files
        if wanted in (space_of(f).lower(), space_of(f).lower().partition("+")[0])
        if applies(grid, f.entities)
    ]
    if not found:
        there = {
            ":".join([space_of(f), *map("-".join, only(f.entities, ("res", "den")).items())])
            for f in files
        }
        raise NothingSelectedError(
            f"{files[0].path.parent} has no selected run in --space {space}, only in "
            f"{listing(sorted(there))}."
        )
    return found


def _of_atlas(files: list[Named], regions: str | None) -> list[Named]:
    atlases = sorted({atlas_of(file) for file in files})
    named = [atlas for atlas in atlases if regions and names_atlas(regions, atlas)] or atlases
    if len(named) > 1:
        raise UsageError(
            f"{files[0].path.parent} holds the series of several atlases: {listing(atlases)}. "
            "Name one of them with --regions."
        )
    return [file for file in files if atlas_of(file) == named[0]]


def _complete(chosen: list[Named], files: list[Named], what: str) -> list[Named]:
    """``chosen``, when it has every scan of ``files``: a run is never dropped in silence."""
    scans = {key_of(file.entities, SCAN) for file in chosen}
    if lacking := [file for file in files if key_of(file.entities, SCAN) not in scans]:
        raise MissingInputError(
            f"The run of {lacking[0].path} has no file {what}, as the other runs do. Make it, or "
            "leave that run out with --bids-filter-file."
        )
    return chosen


def _one_echo(
    files: list[Named], echo_time: Callable[[Named], float | None], notes: set[str]
) -> list[Named]:
    files = _least(files, lambda file: "echo" in file.entities)
    echoes = grouped(files, ("echo",))
    if len(echoes) == 1:
        return files
    best = min(echoes, key=lambda same: abs((echo_time(same[0]) or 1.0) - _BEST_ECHO))
    notes.add(
        f"Echoes are not runs: only echo {best[0].entities['echo']} is used. fMRIPrep combines "
        "echoes, and --bids-filter-file chooses another."
    )
    return best
