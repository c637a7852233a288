"""The Human Connectome Project's pipelines."""

import math

from bidsconn.dataset.pipelines.base import MotionFile, Pipeline


class Hcp(Pipeline):
    """Its images are named with --bold-pattern."""

    motion_file = MotionFile(r".*Movement_Regressors\.txt", radians=math.pi / 180)
