"""Runs that lie in several files: one for each hemisphere, or one for each volume."""

import collections

from bidsconn.dataset.entities import GIFTI, RUN, Named, key_of
from bidsconn.formats import images, surfaces
from bidsconn.formats.annex import check_present
from bidsconn.formats.nifti import open_image


def with_hemispheres(files: list[Named]) -> list[Named]:
    """The files, with each right hemisphere as a part of its left."""
    paths = {file.path for file in files}
    joined = []
    for file in files:
        side = surfaces.side_of(file.path) if file.extension == GIFTI else None
        if side is None or (other := surfaces.opposite(file.path)) not in paths:
            joined.append(file)
        elif side == "L":
            joined.append(file._replace(parts=(other,)))
    return joined


def with_volumes(files: list[Named]) -> list[Named]:
    """The matches of a pattern, with the 3D files of one run as the parts of the first."""
    runs = collections.defaultdict(list)
    for file in files:
        runs[key_of(file.entities, (*RUN, "part", "res", "desc"))].append(file)
    joined = []
    for same in runs.values():
        first, *later = sorted(same, key=lambda file: images.numbers_in(file.path))
        if later and first.extension != GIFTI and _is_one_volume(first):
            joined.append(first._replace(parts=tuple(file.path for file in later)))
        else:
            joined += same
    return joined


def _is_one_volume(file: Named) -> bool:
    check_present([file.path])
    return open_image(file.path).count == 1
