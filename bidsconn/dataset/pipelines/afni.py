"""AFNI."""

import contextlib
import itertools
import math
import re
from pathlib import Path

from bidsconn.dataset.entities import Named, alphanumeric
from bidsconn.dataset.pipelines.base import MotionFile, Pipeline, Traits
from bidsconn.dataset.runs import Denoised
from bidsconn.formats import brik
from bidsconn.formats.nifti import reading

#: afni_proc.py's residuals, and its other file of all runs end to end.
_JOINED = ("errts.", "all_runs.")

#: In these 1 keeps a volume and 0 censors it. In its images and tables a censored volume is all 0.
CENSOR_FILE = r"(?i).*censor.*\.1D"
#: What 3dvolreg writes: roll, pitch and yaw in degrees, then mm.
VOLREG = MotionFile(
    r"(dfile.*|motion_demean)\.1D",
    ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y"),
    math.pi / 180,
)


class Afni(Pipeline):
    """Its images are named with --bold-pattern."""

    motion_file = VOLREG
    patterns = tuple(
        f"{folder}/errts.*{end}"
        for folder in ("{subject}.results", "{subject}/*.results", "{subject}")
        for end in (".tproject+tlrc.HEAD", ".fanaticor+tlrc.HEAD", "+tlrc.HEAD")
    )

    def traits(self, file: Named) -> Traits | None:
        path = file.path
        joined, own_format = path.name.startswith(_JOINED), brik.ENDING.search(path.name)
        if not (joined or own_format):
            return None
        return Traits(
            Denoised("AFNI") if path.name.startswith("errts.") else None,
            space=_space(path) if own_format else None,
            joints=_joints(path.parent) if joined else (),
        )


def _space(path: Path) -> str | None:
    """``+tlrc`` is any template; the header names it. None for the MNI ones."""
    if "+orig." in path.name:
        return "native"
    with reading(path):
        template = brik.read_brik(path).template
    return None if re.match(r"MNI|$", template) else alphanumeric(template)


def _joints(folder: Path) -> tuple[int, ...]:
    """Where each later run begins, by the rows of the runs' own motion files."""
    with contextlib.suppress(OSError):
        texts = (path.read_bytes() for path in sorted(folder.glob("dfile.r[0-9][0-9].1D")))
        lengths = [len(re.findall(rb"(?m)^[ \t]*[-+.\d]", text)) for text in texts]
        return tuple(itertools.accumulate(lengths[:-1]))
    return ()
