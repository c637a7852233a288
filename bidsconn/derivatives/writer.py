"""Writing a step so that a kill at any moment leaves it either finished or plainly unfinished."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from bidsconn import __version__
from bidsconn._files import PARTIAL_PREFIX, write_atomic
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Output, read_output
from bidsconn.derivatives.tables import Table, sidecar_of, write_json, write_table
from bidsconn.errors import DataError

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "nibabel", "nilearn", "pybids", "antspyx")


def fingerprint(*parts: Any) -> str:
    """A digest of everything that a step's result depends on."""
    text = json.dumps([__version__, *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@functools.cache
def software_versions() -> dict[str, str]:
    """bidsconn's version, and those of the installed libraries that it computes with."""
    versions = {"bidsconn": __version__}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def previous(root: Path, entities: Mapping[str, str]) -> Output | None:
    """What an earlier run left of this step; a damaged record counts as none."""
    try:
        return read_output(root, entities)
    except DataError:
        return None


def finished(root: Path, entities: Mapping[str, str], digest: str) -> Output | None:
    """The step, if it already reached its verdict from the same inputs and is still whole."""
    output = previous(root, entities)
    if output is None or output.record.get("Fingerprint") != digest or "Stale" in output.record:
        return None
    settled = output.record["Status"] in ("done", "excluded")
    return output if settled and all(path.exists() for path in output.files) else None


def write_step(
    root: Path,
    entities: Mapping[str, str],
    record: Mapping[str, Any],
    files: Mapping[Path, Table | bytes],
    shared: Mapping[str, Any],
) -> Output:
    """Write a step's files, drop those that it no longer has, and write its record last.

    ``shared`` goes into the record and into every table's sidecar.
    """
    shared = {**shared, "SoftwareVersions": software_versions()}
    written = [*files, *(sidecar_of(p) for p, item in files.items() if isinstance(item, Table))]
    old = previous(root, entities)
    stale = [path for path in old.files if path not in written] if old else []
    if old:
        write_record(root, entities, _unfinished([*stale, *written]))
    for path, content in files.items():
        if isinstance(content, Table):
            write_table(path, content, shared)
        else:
            write_atomic(path, content)
    for path in stale:
        path.unlink(missing_ok=True)
    listed = sorted(path.name for path in written)
    return write_record(root, entities, {"Status": "done", **record, **shared, "Files": listed})


def write_failure(root: Path, entities: Mapping[str, str], reason: str) -> Output:
    """Record a failure. An earlier run's files stay where they are, but no longer count."""
    old = previous(root, entities)
    record = _unfinished(old.files if old else []) | {"Status": "failed", "Reason": reason}
    return write_record(root, entities, record)


def write_record(root: Path, entities: Mapping[str, str], record: Mapping[str, Any]) -> Output:
    """Write a step's record, and drop the page that showed the earlier one."""
    content = {**record, "Entities": dict(entities)}
    _drop_page(root, entities)
    write_json(names.path(root, entities, names.STATUS, ".json"), content)
    return Output(root, content)


def remove_step(output: Output, *, keep: Iterable[Path] = ()) -> None:
    """Delete a step's files, apart from ``keep``, and then its record."""
    _drop_page(output.root, output.entities)
    for path in set(output.files) - set(keep):
        path.unlink(missing_ok=True)
    names.path(output.root, output.entities, names.STATUS, ".json").unlink(missing_ok=True)


@contextlib.contextmanager
def sweeping(folders: Iterable[Path]) -> Iterator[None]:
    """Afterwards delete the scratch files of killed jobs: those that lay unchanged throughout."""
    found = {p: _state(p) for folder in folders for p in folder.glob(f"{PARTIAL_PREFIX}*")}
    yield
    for path, state in found.items():
        if state is not None and _state(path) == state:
            path.unlink(missing_ok=True)


def _state(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _unfinished(files: Iterable[Path]) -> dict[str, Any]:
    return {
        "Status": "interrupted",
        "Reason": "The job was stopped before it finished. Run it again.",
        "Files": sorted(path.name for path in files),
    }


def _drop_page(root: Path, entities: Mapping[str, str]) -> None:
    analysis = entities.get(names.ANALYSIS)
    if "sub" in entities:
        pages = [names.subject_report(root, entities["sub"])]
    else:
        pages = [names.group_report(root, analysis), *names.figures(root, analysis=analysis)]
    for path in pages:
        path.unlink(missing_ok=True)
