"""One file for each scan, out of its spaces, resolutions, echoes and atlases."""

import collections
from collections.abc import Callable, Iterable
from pathlib import Path

from bidsconn.dataset.entities import (
    CIFTI,
    SCAN,
    Named,
    alphanumeric,
    applies,
    joins_others,
    key_of,
    only,
    parse,
)
from bidsconn.dataset.pipelines import xcpd
from bidsconn.errors import DataError, MissingInputError, NothingSelectedError, UsageError, listing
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
)

_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym", "MNI152", "MNI")
#: Seconds. Of several echoes the one nearest to this has most BOLD contrast at 3 T.
_BEST_ECHO = 0.030


def space_of(file: Named) -> str:
    """The space in a file's name, or ``native``."""
    return file.entities.get("space", "native")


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
    """Of the files of one unit, those in one space: CIFTI for a dlabel atlas, else volumes."""
    surface = (settings.regions or "").endswith(".dlabel.nii")
    if surface and not any(file.extension == CIFTI for file in files):
        raise MissingInputError(
            f"--regions is a CIFTI atlas, but {files[0].path} has no *_bold.dtseries.nii beside "
            "it. Run fMRIPrep with --cifti-output, or use a volume atlas."
        )
    wanted = _in_space([f for f in files if f.extension == CIFTI or not surface], settings.space)
    best = min(wanted, key=_space_rank)
    spaces = sorted({space_of(file) for file in files})
    if len(spaces) > 1 and not settings.space:
        notes.add(f"Using space {space_of(best)} of {listing(spaces)}; --space chooses another.")
    chosen = [file for file in wanted if _space_rank(file) == _space_rank(best)]
    return _complete(chosen, files, f"in space {space_of(best)}")


def choose_tables(files: list[Named], settings: Settings, notes: set[str]) -> list[Named]:
    """Of the tables of one unit, those of one atlas, space and denoising."""
    singles = xcpd.single_runs(files)
    if len(singles) < len(files):
        notes.add("Tables that join several runs are left out, since the single runs are there.")
    chosen = _of_atlas(singles, settings.regions)
    if any("space" in file.entities for file in chosen):
        chosen = _least(_in_space(chosen, settings.space), _space_rank)
    chosen = _least(chosen, xcpd.rank)
    if len(versions := sorted({file.entities.get("desc", "denoised") for file in chosen})) > 1:
        raise UsageError(
            f"{chosen[0].path.parent} holds several versions of the series: {listing(versions)}. "
            f'Choose one with a --bids-filter-file such as {{"bold": {{"desc": "{versions[0]}"}}}}.'
        )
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
                "twice. Remove all but one, or choose with --bids-filter-file."
            )
        if len(best) > 1:
            notes.add("Where a run is there as both .nii and .nii.gz, the .nii.gz is used.")
        chosen.append(max(best, key=lambda file: file.extension))
    for file in chosen:
        if joins_others(file, chosen, ("run",)):
            raise DataError(
                f"{file.path} has no run number, but the files beside it do, so it may be one of "
                "them again. Number it, remove it, or choose with --bids-filter-file."
            )
    return chosen


def _least(files: list[Named], rank: Callable[[Named], object]) -> list[Named]:
    ranks = [rank(file) for file in files]
    least = min(ranks)  # type: ignore[type-var]
    return [file for file, own in zip(files, ranks, strict=True) if own == least]


def _space_rank(file: Named) -> tuple[object, ...]:
    space = space_of(file)
    family = next((i for i, start in enumerate(_SPACES) if space.startswith(start)), len(_SPACES))
    cohort = file.entities.get("cohort", "")
    return space in NATIVE, file.extension == CIFTI, family, space, cohort


def _grid_rank(file: Named) -> tuple[object, ...]:
    resolution, density = key_of(file.entities, ("res", "den"))
    return density != "91k", density or "", resolution != "2", resolution or ""


def _in_space(files: list[Named], space: str | None) -> list[Named]:
    """``space`` may carry modifiers as fMRIPrep writes them: ``MNIPediatricAsym:cohort-2``."""
    if not space:
        return files
    name, *modifiers = space.removeprefix("space-").replace("_", ":").split(":")
    extra = parse(Path("_".join(modifiers) or "none")).entities
    found = [f for f in files if space_of(f).lower() == name.lower() and applies(extra, f.entities)]
    if not found:
        keys = ("cohort", "res", "den")
        there = {
            ":".join([space_of(f), *(f"{k}-{v}" for k, v in only(f.entities, keys).items())])
            for f in files
        }
        raise NothingSelectedError(
            f"{files[0].path.parent} has no run in --space {space}, only in "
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
