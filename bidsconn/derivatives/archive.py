"""A compact unit's zip file. It is only ever replaced whole, so a kill cannot tear it."""

import contextlib
import functools
import io
import os
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from bidsconn._files import atomic, locked
from bidsconn.derivatives.tables import damaged
from bidsconn.errors import BidsconnError

#: A member whose name ends so holds a table as :mod:`bidsconn.derivatives.packing` keeps it.
PACKED = ".packed"

_DAMAGE = (
    OSError,
    ValueError,
    EOFError,
    RuntimeError,
    struct.error,
    zlib.error,
    zipfile.BadZipFile,
)
_LOCAL_HEADER = struct.Struct("<26xHH")


def members(archive: Path) -> Collection[str]:
    """The names in an archive."""
    with _opened(archive) as (_, index):
        return index.keys()


def readable(archive: Path) -> bool:
    """Whether the archive exists, and its members can be listed."""
    with contextlib.suppress(BidsconnError):
        return members(archive) is not None
    return False


def read(archive: Path, name: str) -> bytes:
    """One member's content."""
    with _opened(archive) as (file, index):
        if name not in index:
            raise damaged(archive / name, FileNotFoundError())
        # zipfile would parse the list of members again, which takes ten times as long.
        entry = index[name]
        file.seek(entry.header_offset)
        file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), os.SEEK_CUR)
        content = file.read(entry.compress_size)
        if entry.compress_type != zipfile.ZIP_STORED:
            content = zlib.decompress(content, -zlib.MAX_WBITS)
        if zlib.crc32(content) != entry.CRC:
            raise ValueError(f"{name} fails its checksum")
        return content


def update(archive: Path, added: Mapping[str, bytes], dropped: Collection[str] = ()) -> None:
    """Add, replace and drop members. What was too damaged to read is dropped as well."""
    gone = {*added, *dropped, *(name + PACKED for name in dropped)}
    # Where folders cannot be locked, two jobs on one unit can lose a step, which is then redone.
    with locked(archive.parent), atomic(archive) as scratch:
        old = list(members(archive)) if readable(archive) else []
        appending = bool(old) and gone.isdisjoint(old)
        content = io.BytesIO(archive.read_bytes() if appending else b"")
        kept = {} if appending else dict(_readable(archive, [n for n in old if n not in gone]))
        with zipfile.ZipFile(content, "a" if appending else "w") as bundle:
            for name, data in {**kept, **added}.items():
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o644 << 16
                plain = not name.endswith((PACKED, ".png", ".gz"))
                bundle.writestr(entry, data, zipfile.ZIP_DEFLATED * plain, 1)
        scratch.write_bytes(content.getbuffer())


def _readable(archive: Path, names: list[str]) -> Iterator[tuple[str, bytes]]:
    for name in names:
        with contextlib.suppress(BidsconnError):
            yield name, read(archive, name)


@contextlib.contextmanager
def _opened(archive: Path) -> Iterator[tuple[io.BufferedReader, Mapping[str, zipfile.ZipInfo]]]:
    try:
        with archive.open("rb") as file:
            now = os.fstat(file.fileno())
            index = _index(archive, now.st_ino, now.st_size, now.st_mtime_ns, now.st_ctime_ns)
            if not index:
                index |= {entry.filename: entry for entry in zipfile.ZipFile(file).infolist()}
            yield file, index
    except BidsconnError:
        raise
    except _DAMAGE as error:
        raise damaged(archive, error) from error


@functools.lru_cache(maxsize=8)
def _index(*state: object) -> dict[str, zipfile.ZipInfo]:
    """The place for the list of members of a file in this state."""
    return {}
