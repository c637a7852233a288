"""Which folder the runs come from. The choice is the dataset's, whoever was asked for."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsconn.dataset.layout import Tree
from bidsconn.dataset.patterns import Pattern
from bidsconn.dataset.pipelines import PIPELINES, fmriprep, layout_of, why_no_runs
from bidsconn.dataset.pipelines.base import Layout
from bidsconn.dataset.pipelines.own import wrote
from bidsconn.errors import BidsconnError, MissingInputError, UsageError, listing
from bidsconn.formats import images
from bidsconn.formats.json_file import read_json

_PREFERENCE: tuple[Layout, ...] = ("preprocessed", "normalised", "table", "raw")
#: Subjects with runs that show a folder's layout, and subjects tried in a folder of unknown use.
_SAMPLE, _TRIED = 5, 50
#: Files that are looked at to say what a folder without runs holds.
_GLANCE = 2000


@dataclass(frozen=True)
class Source:
    """The folder of the runs, and the raw dataset that has their events, if it is at hand."""

    tree: Tree
    layout: Layout
    raw: Tree | None
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def fmriprep(self) -> Tree | None:
        """fMRIPrep's folder behind a dataset of tables, if it is at hand."""
        root = self.tree.root
        folders = [root.parent / fmriprep.FOLDER]
        if self.raw:
            folders += [self.raw.root / "derivatives" / fmriprep.FOLDER, self.raw.root]
        with contextlib.suppress(BidsconnError, KeyError, TypeError):
            links = read_json(root / "dataset_description.json")["DatasetLinks"]
            folders.insert(0, root / links["preprocessed"])
        with contextlib.suppress(OSError):
            return next((Tree(folder) for folder in folders if folder.is_dir()), None)
        return None


def find_source(
    bids_dir: Path, derivatives: Path | None, output_dir: Path | None, *, tables: bool = False
) -> Source:
    """``derivatives``, else a preprocessed BIDS_DIR, else the best of its derivatives, else raw.

    With ``tables``, images are passed over.
    """
    order: Sequence[Layout] = ("table",) if tables else _PREFERENCE
    if derivatives is not None:
        return _named_source(bids_dir, given_folder(bids_dir, derivatives), output_dir, order)
    top = Tree(bids_dir)
    own = _layout(top, order, most=None)
    if own and own != "raw":
        return Source(top, own, raw_dataset(bids_dir))
    for usual in (bids_dir / "derivatives" / fmriprep.FOLDER, bids_dir / "derivatives"):
        tree = Tree(usual)
        if (
            usual.is_dir()
            and not _same(usual, output_dir)
            and _layout(tree, order, most=None) == "preprocessed"
        ):
            return Source(tree, "preprocessed", top)
    folders = _derived_folders(bids_dir, output_dir)
    found = list(_derived(folders, order))
    for layout in _PREFERENCE[: 2 if own else 3]:
        if trees := [tree for tree, its_layout in found if its_layout == layout]:
            return Source(_only(trees), layout, top if own else raw_dataset(bids_dir) or top)
    if own:
        unused = (f"{folder} is not used. {why}" for folder in folders if (why := _cause(folder)))
        return Source(top, own, top, tuple(unused))
    raise _no_runs(bids_dir, folders, tables=tables)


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


def _named_source(
    bids_dir: Path, derivatives: Path, output_dir: Path | None, order: Sequence[Layout]
) -> Source:
    if _same(derivatives, output_dir):
        raise UsageError(f"--derivatives {derivatives} is OUTPUT_DIR. Name the input's folder.")
    inner = [path for path in [derivatives / fmriprep.FOLDER] if path.is_dir()]
    for tree in map(Tree, (derivatives, *inner)):
        if layout := _layout(tree, order, most=None):
            return Source(tree, layout, Tree(bids_dir))
    if found := dict(_derived(nested_folders(derivatives), order)):
        tree = _only(list(found))
        return Source(tree, found[tree], Tree(bids_dir))
    raise _no_runs(derivatives, inner, tables="raw" not in order)


def nested_folders(folder: Path) -> list[Path]:
    """Where producers keep the subjects, inside the folder that they were given."""
    inner = (pattern for pipeline in PIPELINES for pattern in pipeline.folders)
    return [path for pattern in inner for path in sorted(folder.glob(pattern)) if path.is_dir()]


def _derived_folders(bids_dir: Path, output_dir: Path | None) -> list[Path]:
    """The folders of a dataset that may hold runs made by another program."""
    top = bids_dir / "derivatives"
    named = [path for path in sorted(top.glob("[!.]*")) if not path.name.startswith("sub-")]
    folders = [bids_dir / fmriprep.FOLDER, top, *named, *(f / fmriprep.FOLDER for f in named)]
    for folder in (bids_dir, *named):
        if folder.is_dir() and _first_subject(folder) is None:
            folders += nested_folders(folder)
    return [folder for folder in folders if folder.is_dir() and not _same(folder, output_dir)]


def _derived(folders: Sequence[Path], order: Sequence[Layout]) -> Iterator[tuple[Tree, Layout]]:
    for folder in folders:
        with contextlib.suppress(MissingInputError):
            tree, most = Tree(folder), None if fmriprep.FOLDER in folder.name.lower() else _TRIED
            layout = _layout(tree, order, most=most)
            if layout and layout != "raw" and not (layout == "table" and wrote(folder)):
                yield tree, layout


def _layout(tree: Tree, order: Sequence[Layout], *, most: int | None) -> Layout | None:
    seen: list[set[Layout | None]] = []
    for subject in itertools.islice(tree.subjects(), most):
        with contextlib.suppress(MissingInputError):
            if layouts := {layout_of(file) for file in tree.files(subject)} & {*order}:
                seen.append(layouts)
        if len(seen) == _SAMPLE:
            break
    return next((name for name in order if any(name in found for found in seen)), None)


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


def _first_subject(folder: Path) -> str | None:
    with contextlib.suppress(MissingInputError):
        return next(Tree(folder).subjects(), None)
    return None


def _cause(folder: Path) -> str:
    """Why a known producer's folder has no runs, going by one subject."""
    with contextlib.suppress(MissingInputError):
        files = Tree(folder).files(subject) if (subject := _first_subject(folder)) else []
        return "" if any(map(layout_of, files)) else why_no_runs(files)
    return ""


def _no_runs(folder: Path, inner: Sequence[Path], *, tables: bool) -> MissingInputError:
    if tables:
        return MissingInputError(
            f"--bids-filter-file asks for the suffix timeseries, and {folder} has no such tables "
            "with BIDS names. Take the suffix out of the filter."
        )
    for candidate in (folder, *inner):
        if cause := _cause(candidate):
            return MissingInputError(f"Found no BOLD runs in {candidate}. {cause}")
    if folder.name.startswith("sub-") and any([*folder.glob("func"), *folder.glob("ses-*")]):
        return MissingInputError(f"{folder} is one subject's folder. Name the folder above it.")
    return MissingInputError(f"Found no BOLD runs with BIDS names in {folder}. {_advice(folder)}")


def _advice(folder: Path) -> str:
    """What the folder does hold, and how to read that."""
    for text in (text for pipeline in PIPELINES for text in pipeline.patterns):
        if Pattern(text, folder, "--bold-pattern").occurs():
            return (
                f"Its images are read with --bold-pattern '{text}', and with --tr unless a "
                "sidecar gives it."
            )
    paths = [path for path in itertools.islice(folder.rglob("*"), _GLANCE) if path.is_file()]
    inner = (p.parent for path in paths for p in path.parents if p.name.startswith("sub-"))
    for root in sorted({root for root in inner if root != folder and root.is_relative_to(folder)}):
        if _layout(Tree(root), _PREFERENCE, most=_TRIED) and not wrote(root):
            return f"There are some in {root}: name that folder."
    pictures = [path for path in paths if images.ENDING.search(path.name)]
    largest = max(pictures or paths, key=lambda path: path.stat().st_size, default=None)
    held = f"It holds files such as {largest.relative_to(folder)}. " if largest else ""
    return (
        f"{held}A BIDS name is like sub-01/func/sub-01_task-rest_bold.nii.gz, with only letters "
        "and digits in its labels. For images with other names use --bold-pattern, and for tables "
        "of series use bidsconn-tools import."
    )
