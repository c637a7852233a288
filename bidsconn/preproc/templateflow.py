"""TemplateFlow's cache. The library is imported only to download, as importing it writes files."""

import contextlib
import functools
import io
import os
from pathlib import Path

from bidsconn.errors import MissingInputError


def home() -> Path:
    """The folder of the cache, which may not exist."""
    from platformdirs import user_cache_dir

    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def location(space: str, name: str) -> Path:
    """Where the cache keeps ``tpl-<space>_<name>``."""
    return home() / f"tpl-{space}" / f"tpl-{space}_{name}"


def is_cached(path: Path) -> bool:
    """A fresh cache lists every image as an empty file, or as a dangling link."""
    return path.is_file() and path.stat().st_size > 0


def fetch(space: str, name: str) -> Path:
    """A file of the cache, downloaded if need be."""
    path = location(space, name)
    if not is_cached(path):
        cause = _try_download(path)
        if not is_cached(path):
            raise MissingInputError(
                f"{path.name} is not in the TemplateFlow cache {home()} and could not be "
                f"downloaded ({cause}). Run once on a machine with a network, or set "
                "TEMPLATEFLOW_HOME to a cache that has it, or give --regions an atlas file."
            )
    return path


@functools.cache
def _try_download(path: Path) -> str:
    """Try once a process, however many runs need the file; return why it may still be absent."""
    try:
        download(path)
    except Exception as error:  # the network, the disk or DataLad: none has a common base
        with contextlib.suppress(OSError):
            if is_cached(path) and not path.is_symlink():
                path.write_bytes(b"")  # a part of a file would pass for the whole
        return type(error).__name__
    return "TemplateFlow does not list it"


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
