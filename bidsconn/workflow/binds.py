"""The folders that a container must be given, so that its jobs read what the plan read here."""

import collections
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

#: Binding one of these would hide the image's own, or take away its writable scratch folder.
_SYSTEM = frozenset(
    Path("/", name)
    for name in (
        *("", "bin", "dev", "etc", "lib", "lib64", "opt", "proc", "sbin", "sys", "tmp"),
        *("usr", "usr/lib", "usr/local", "usr/share", "var", "var/tmp"),
    )
)
#: More folders than this give way to the folders above them.
_MOST = 24


def read_only(folders: Iterable[Path], files: Iterable[Path]) -> dict[Path, Path]:
    """By path in the container, the host's folder to bind there. Links are followed."""
    binds = _Binds()
    for path in (*sorted(map(_normal, folders)), *map(_normal, files)):
        binds.reach(path)
    needed = sorted(binds.same)
    binds.same = _fewer(binds.same)
    for path in needed:  # a link may lie between a folder and the one that now stands for it
        binds.reach(path)
    return {path: path for path in _outermost(binds.same)} | binds.moved


def files_in(folder: Path, start: str = "") -> Iterator[Path]:
    """A folder's own files and links to files, whose names start so."""
    if folder.is_dir():
        with os.scandir(folder) as entries:
            yield from (Path(e.path) for e in entries if e.name.startswith(start) and e.is_file())


class _Binds:
    """``same`` are bound at their own paths, and ``moved`` elsewhere."""

    def __init__(self) -> None:
        self.same: set[Path] = set()
        self.moved: dict[Path, Path] = {}

    def reach(self, path: Path) -> None:
        """Bind what it takes to open a path. The runtime itself follows links up to a bind."""
        if not path.exists():
            return
        steps = [*reversed(path.parents), path]
        top = next((step for step in steps if step in self.same), None)
        if top is None:
            top = path if path.is_dir() or path.parent in _SYSTEM else path.parent
            self.same.add(top)
        link = next((step for step in steps[steps.index(top) + 1 :] if step.is_symlink()), None)
        if link is None:
            return
        target = _normal(link.parent / link.readlink())
        if target.exists() and target.samefile(link):
            self.reach(target / path.relative_to(link))
        else:  # a relative link that leaves a folder which is itself reached by a link
            self.moved[target] = link.resolve()


def _normal(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _outermost(paths: set[Path]) -> set[Path]:
    return {path for path in paths if paths.isdisjoint(path.parents)}


def _fewer(paths: set[Path]) -> set[Path]:
    """Put a parent in the place of the folders that share it, the deepest first."""
    paths = _outermost(paths)
    for depth in range(max((len(path.parts) for path in paths), default=0), 1, -1):
        if len(paths) <= _MOST:
            break
        below = collections.Counter(p.parents[-depth] for p in paths if len(p.parts) > depth)
        paths = _outermost(paths | {p for p, n in below.items() if n > 1 and p not in _SYSTEM})
    return paths
