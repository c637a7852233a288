"""Writing a step so that a kill at any moment leaves it either finished or plainly unfinished."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from bidsconn import __version__
from bidsconn._files import PARTIAL_PREFIX, write_atomic
from bidsconn.derivatives import archive, names
from bidsconn.derivatives.compact import members_of
from bidsconn.derivatives.reader import Output, archive_of, lean, read_output
from bidsconn.derivatives.tables import (
    Table,
    json_bytes,
    sidecar_of,
    spelled,
    write_json,
    write_table,
)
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
    return output if settled and output.whole else None


def write_step(
    root: Path,
    entities: Mapping[str, str],
    record: Mapping[str, Any],
    files: Mapping[Path, Table | bytes],
    shared: Mapping[str, Any],
    *,
    unlisted: Mapping[Path, Table] | None = None,
) -> Output:
    """Write a step's files, drop those that it no longer has, and write its record last.

    ``shared`` goes into the record and into every table's sidecar. ``unlisted`` tables belong to
    other steps too, so the record does not name them.
    """
    shared = {**shared, "SoftwareVersions": software_versions()}
    written = [*files, *(sidecar_of(p) for p, item in files.items() if isinstance(item, Table))]
    listed = sorted(path.name for path in written)
    content = {"Status": "done", **record, **shared, "Files": listed}
    shared, old = spelled(shared), previous(root, entities)
    stale = [path for path in old.files if path not in written] if old else []
    if archive_of(root, entities):
        members = members_of(files, shared) | members_of(unlisted or {}, {})
        return write_record(root, entities, content, members, [*written, *stale])
    for path, table in (unlisted or {}).items():
        write_table(path, table, {})
    if old:
        write_record(root, entities, _unfinished([*stale, *written]))
    for path, item in files.items():
        if isinstance(item, Table):
            write_table(path, item, shared)
        else:
            write_atomic(path, item)
    for path in stale:
        path.unlink(missing_ok=True)
    return write_record(root, entities, content)


def write_failure(root: Path, entities: Mapping[str, str], reason: str) -> Output:
    """Record a failure. An earlier run's files stay where they are, but no longer count."""
    old = previous(root, entities)
    record = _unfinished(old.files if old else []) | {"Status": "failed", "Reason": reason}
    return write_record(root, entities, record)


def write_record(
    root: Path,
    entities: Mapping[str, str],
    record: Mapping[str, Any],
    members: Mapping[str, bytes] | None = None,
    replaced: Iterable[Path] = (),
) -> Output:
    """Write a step's record, and drop the page that showed the earlier one.

    In a compact unit, ``members`` take the place of the ``replaced`` files at the same moment.
    """
    content = {**record, "Entities": dict(entities)}
    output = Output(root, lean(content))
    _drop_page(root, entities)
    if held := archive_of(root, entities):
        added = {**(members or {}), output.path.name: json_bytes(content)}
        archive.update(held, added, [path.name for path in replaced])
        return replace(output, compact_unit=output.entities)
    write_json(output.path, content)
    return output


def remove_step(output: Output) -> None:
    """Delete a step's files, and then its record."""
    _drop_page(output.root, output.entities)
    paths = [*output.files, output.path]
    if not (held := output.archive):
        for path in paths:
            path.unlink(missing_ok=True)
    elif held.exists():
        archive.update(held, {}, [path.name for path in paths])
        if not any(name.endswith(f"_{names.STATUS}.json") for name in archive.members(held)):
            held.unlink()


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
