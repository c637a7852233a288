"""The files at the top of the output folder, and the checks that it is ours to write in."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from bidsconn import __version__
from bidsconn._files import write_atomic
from bidsconn.dataset.entities import PYBIDS_CONFIG
from bidsconn.derivatives import names, reader
from bidsconn.derivatives.tables import read_json, write_json
from bidsconn.errors import DataError, MissingInputError, OutputError, UsageError, listing

_README = """\
Directed brain connectivity, made by bidsconn.

Open group.html, or sub-<label>.html, in a browser. Every table has a JSON sidecar that describes
its columns and settings. In a matrix the rows are sources and the columns are targets.
logs/CITATION.md describes the methods and lists the works to cite.
"""
#: What a shell, a scheduler or a file system puts in a folder before bidsconn starts.
_CLUTTER = (".*", "*.log", "*.out", "*.err", "lost+found", "Thumbs.db", "desktop.ini", "code/slurm")


def check_apart(root: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output folder inside an input, unless it is under the input's derivatives."""
    target = root.resolve()
    for source in (path.resolve() for path in inputs):
        if target.is_relative_to(source) and source / "derivatives" not in target.parents:
            raise UsageError(
                f"OUTPUT_DIR {root} lies in the input dataset {source}, which bidsconn never "
                f"writes into. Choose another folder, such as {source}/derivatives/bidsconn."
            )


def check_ours(root: Path) -> None:
    """Refuse a folder that holds the files of others, or a format that this version cannot read."""
    if root.exists() and not root.is_dir():
        raise OutputError(f"OUTPUT_DIR {root} is a file. Name a folder.")
    path = root / names.DESCRIPTION
    if not path.exists():
        others = list(itertools.islice(_contents(root), 3)) if root.exists() else []
        # Another job of the array may have begun meanwhile; it writes the description first.
        if others and not path.exists() and not _has_records(root):
            raise UsageError(
                f"OUTPUT_DIR {root} is not empty, and bidsconn did not make it: it holds "
                f"{listing(other.relative_to(root) for other in others)}. Nothing was changed. "
                f"Choose an empty or new folder, such as {root / 'bidsconn'}."
            )
        return
    description = read_json(path)
    version = description.get("FormatVersion")
    if not isinstance(version, int) or "bidsconn" not in str(description.get("GeneratedBy")):
        raise UsageError(
            f"OUTPUT_DIR {root} holds a dataset that bidsconn did not make. Choose an empty "
            "folder; the input comes first on the command line, and the output second."
        )
    if version > names.FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this bidsconn reads up to "
            f"{names.FORMAT_VERSION}. Upgrade bidsconn."
        )


def recorded_source(root: Path) -> str | None:
    """The URI that the runs' folder had when the output folder was begun."""
    path = root / names.DESCRIPTION
    return read_json(path).get("DatasetLinks", {}).get("source") if path.exists() else None


def _contents(folder: Path) -> Iterator[Path]:
    """The files under a folder, apart from clutter."""
    for path in sorted(folder.iterdir()):
        if not any(map(path.match, _CLUTTER)):
            yield from _contents(path) if path.is_dir() and not path.is_symlink() else [path]


def _has_records(root: Path) -> bool:
    """Whether subjects' results were gathered here without the description."""
    return any(reader.readable_units(root, subject) for subject in reader.subjects(root))


def check_output(root: Path) -> None:
    """Refuse a folder that is not an output which this version can read."""
    check_ours(root)
    if not (root / names.DESCRIPTION).exists():
        raise MissingInputError(
            f"{root} is no output of bidsconn: it has no {names.DESCRIPTION}. Name the OUTPUT_DIR."
        )


def ignore(root: Path, pattern: str) -> None:
    """Add a pattern to a ``.bidsignore`` that an earlier release wrote without it."""
    path = root / ".bidsignore"
    if path.exists() and pattern.encode() not in (lines := path.read_bytes().splitlines()):
        write_atomic(path, b"\n".join([*lines, pattern.encode(), b""]))


def describe(root: Path, source: Path, atlases: Iterable[str]) -> None:
    """Write the top-level files that are absent. Concurrent jobs write the same bytes."""
    documents = {
        names.DESCRIPTION: {
            "Name": "Directed connectivity (bidsconn)",
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "FormatVersion": names.FULL_VERSION,
            "GeneratedBy": [{"Name": "bidsconn", "Version": __version__}],
            "DatasetLinks": {"source": source.absolute().as_uri()},
            "HowToAcknowledge": f"Cite the works in {names.CITATION}.",
        }
    }
    for atlas in atlases:
        documents[f"atlas-{atlas}_description.json"] = {
            "Name": atlas,
            "AtlasName": atlas,
            "License": "That of the atlas's own source",
            "Description": f"Each run's {names.REGIONS}.tsv lists the regions.",
        }
    for name, document in documents.items():
        if not (root / name).exists():
            write_json(root / name, document)
    for name, text in {
        ".bidsignore": "\n".join(names.BIDSIGNORE) + "\n",
        "README": _README,
        names.PYBIDS: PYBIDS_CONFIG.read_text(),
    }.items():
        if not (root / name).exists():
            write_atomic(root / name, text)
