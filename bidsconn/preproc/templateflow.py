"""TemplateFlow's cache. The library is imported only to download, as importing it writes files."""

import contextlib
import functools
import io
import os
from pathlib import Path

from bidsconn._files import SHIPPED
from bidsconn.errors import BidsconnError, MissingInputError
from bidsconn.formats.nifti import read_header


def home() -> Path:
    """The folder of the cache, which may not exist."""
    from platformdirs import user_cache_dir

    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def location(space: str, name: str) -> Path:
    """Where the cache keeps ``tpl-<space>_<name>``, unless only the container image has it."""
    relative = Path(f"tpl-{space}", f"tpl-{space}_{name}")
    own, shipped = home() / relative, SHIPPED / "templateflow" / relative
    return shipped if is_cached(shipped) and not is_cached(own) else own


def is_cached(path: Path) -> bool:
    """A fresh cache lists every image as an empty file, or as a dangling link."""
    try:
        return path.is_file() and path.stat().st_size > 0 and not _is_part(path)
    except OSError:  # in a container, the home may be another user's
        return False


def _is_part(path: Path) -> bool:
    """TemplateFlow writes in place, so a killed download leaves the start of an image."""
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return False
    try:
        read_header(path)
    except BidsconnError:
        return True
    return False


def fetch(space: str, name: str) -> Path:
    """A file of the cache, downloaded if need be."""
    path = location(space, name)
    if not is_cached(path):
        cause = _try_download(path)
        if not is_cached(path):
            raise MissingInputError(
                f"{path.name} is not in the TemplateFlow cache {home()} and could not be "
                f"downloaded ({cause}). Run bidsconn-tools fetch on a machine with a network, "
                "and set TEMPLATEFLOW_HOME to that cache; or give --regions an atlas file."
            )
    return path


@functools.cache
def _try_download(path: Path) -> str:
    """Try once a process, however many runs need the file; return why it may still be absent."""
    _discard(path)
    try:
        download(path)
    except BaseException as error:  # the network, the disk or DataLad: none has a common base
        _discard(path)
        if not isinstance(error, Exception):
            raise
        return type(error).__name__
    return "TemplateFlow does not list it"


def _discard(path: Path) -> None:
    """Empty a part of a file, since TemplateFlow downloads only what is empty."""
    with contextlib.suppress(OSError):
        if path.is_file() and not path.is_symlink():
            path.write_bytes(b"")


def download(path: Path) -> None:
    """Ask TemplateFlow for the file that belongs at ``path``."""
    from templateflow import api

    name, _, extension = path.name.partition(".")
    *pairs, suffix = name.split("_")
    entities = dict(pair.split("-", 1) for pair in pairs)
    with contextlib.redirect_stderr(io.StringIO()):
        api.get(
            entities["tpl"],
            resolution=int(entities["res"]) if "res" in entities else None,
            atlas=entities.get("atlas"),
            desc=entities.get("desc"),
            label=entities.get("label"),
            suffix=suffix,
            extension=f".{extension}",
        )
