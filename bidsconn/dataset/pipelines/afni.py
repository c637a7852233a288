"""AFNI."""

import math

from bidsconn.dataset.pipelines.base import MotionFile, Pipeline


class Afni(Pipeline):
    """Its images are named with --bold-pattern."""

    motion_file = MotionFile(
        r"dfile.*\.1D", ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y"), math.pi / 180
    )
