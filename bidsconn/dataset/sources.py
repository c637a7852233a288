"""Which folder the runs come from. The choice is the dataset's, whoever was asked for."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bidsconn.dataset.layout import Tree
from bidsconn.dataset.pipelines import PIPELINES, fmriprep, layout_of
from bidsconn.dataset.pipelines.base import Layout
from bidsconn.dataset.pipelines.own import wrote
from bidsconn.errors import MissingInputError, UsageError, listing

_PREFERENCE: tuple[Layout, ...] = ("preprocessed", "normalised", "table", "raw")
#: Subjects with runs that show a folder's layout, and subjects tried in a folder of unknown use.
_SAMPLE, _TRIED = 5, 50


@dataclass(frozen=True)
class Source:
    """The folder of the runs, and the raw dataset that has their events, if it is at hand."""

    tree: Tree
    layout: Layout
    raw: Tree | None


def find_source(bids_dir: Path, derivatives: Path | None, output_dir: Path | None) -> Source:
    """``derivatives``, else a preprocessed BIDS_DIR, else the best of its derivatives, else raw."""
    if derivatives is not None:
        return _named_source(bids_dir, given_folder(bids_dir, derivatives), output_dir)
    top = Tree(bids_dir)
    own = _layout(top, most=None)
    if own and own != "raw":
        return Source(top, own, raw_dataset(bids_dir))
    for usual in (bids_dir / "derivatives" / fmriprep.FOLDER, bids_dir / "derivatives"):
        tree = Tree(usual)
        if (
            usual.is_dir()
            and not _same(usual, output_dir)
            and _layout(tree, most=None) == "preprocessed"
        ):
            return Source(tree, "preprocessed", top)
    found = list(_derived(bids_dir, output_dir))
    for layout in _PREFERENCE[: 2 if own else 3]:
        if trees := [tree for tree, its_layout in found if its_layout == layout]:
            return Source(_only(trees), layout, top)
    if own:
        return Source(top, own, top)
    raise _no_runs(bids_dir)


def raw_dataset(folder: Path) -> Tree | None:
    """The raw dataset that holds a derivative, or that the derivative holds."""
    above = [p.parent for p in folder.absolute().parents[:3] if p.name == "derivatives"]
    inside = [folder / "sourcedata" / name for name in ("raw", "rawdata", "rawbids")]
    found = above + [path for path in inside if path.is_dir()]
    return Tree(found[0]) if found else None


def given_folder(bids_dir: Path, derivatives: Path | None) -> Path:
    """The folder of --derivatives, which may be relative to BIDS_DIR; without it, BIDS_DIR."""
    if derivatives is None:
        return bids_dir
    if not derivatives.exists() and (bids_dir / derivatives).is_dir():
        return bids_dir / derivatives
    check_folder(derivatives, "--derivatives")
    return derivatives


def check_folder(folder: Path, role: str) -> None:
    """Refuse a path that is not a folder."""
    if not folder.is_dir():
        state = "is not a folder" if folder.exists() else "does not exist"
        raise MissingInputError(
            f"{role} {folder} {state}. Check the path; in a container, check that it is mounted."
        )


def _named_source(bids_dir: Path, derivatives: Path, output_dir: Path | None) -> Source:
    if _same(derivatives, output_dir):
        raise UsageError(f"--derivatives {derivatives} is OUTPUT_DIR. Name the input's folder.")
    for tree in (
        Tree(path) for path in (derivatives, derivatives / fmriprep.FOLDER) if path.is_dir()
    ):
        if layout := _layout(tree, most=None):
            return Source(tree, layout, Tree(bids_dir))
    raise _no_runs(derivatives)


def _derived(bids_dir: Path, output_dir: Path | None) -> Iterator[tuple[Tree, Layout]]:
    """The folders of a dataset that hold runs made by another program."""
    top = bids_dir / "derivatives"
    folders = [
        bids_dir / fmriprep.FOLDER,
        top,
        *sorted(top.glob("[!.]*")),
        *sorted(top.glob(f"*/{fmriprep.FOLDER}")),
    ]
    for folder in folders:
        if folder.name.startswith("sub-") or not folder.is_dir() or _same(folder, output_dir):
            continue
        with contextlib.suppress(MissingInputError):
            tree = Tree(folder)
            layout = _layout(tree, most=None if fmriprep.FOLDER in folder.name.lower() else _TRIED)
            if layout and layout != "raw" and not (layout == "table" and wrote(folder)):
                yield tree, layout


def _layout(tree: Tree, *, most: int | None) -> Layout | None:
    seen: list[set[Layout | None]] = []
    for subject in itertools.islice(tree.subjects(), most):
        with contextlib.suppress(MissingInputError):
            if layouts := {layout_of(file) for file in tree.files(subject)} - {None}:
                seen.append(layouts)
        if len(seen) == _SAMPLE:
            break
    return next((name for name in _PREFERENCE if any(name in found for found in seen)), None)


def _only(trees: list[Tree]) -> Tree:
    distinct = list({tree.root.resolve(): tree for tree in trees}.values())
    best = [tree for tree in distinct if tree.root.name.lower() == fmriprep.FOLDER] or distinct
    if len(best) > 1:
        raise UsageError(
            f"Several folders hold preprocessed runs: {listing(tree.root for tree in best)}. "
            "Choose one with --derivatives."
        )
    return best[0]


def _same(folder: Path, other: Path | None) -> bool:
    return other is not None and folder.resolve() == other.resolve()


def _no_runs(folder: Path) -> MissingInputError:
    tree = Tree(folder)
    subject = next(tree.subjects(), None)
    if subject is None:
        cause = "It has no sub-* folder"
        if folder.name.startswith("sub-"):
            cause += ", being one itself: name the folder above it"
    else:
        causes = (pipeline.why_no_runs(tree.files(subject)) for pipeline in PIPELINES)
        cause = next(filter(None, causes), "") or (
            "No subject has a *_bold.nii[.gz], *_bold.dtseries.nii or *_timeseries.tsv with a BIDS "
            "name, whose labels have only letters and digits"
        )
    return MissingInputError(
        f"Found no BOLD runs in {folder}. {cause}. For images with other names use "
        "--bold-pattern, and for tables of series use bidsconn-tools import."
    )
