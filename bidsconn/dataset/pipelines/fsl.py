"""FSL."""

from bidsconn.dataset.motion import ROTATIONS, TRANSLATIONS
from bidsconn.dataset.pipelines.base import MotionFile, Pipeline


class Fsl(Pipeline):
    """Its images are named with --bold-pattern."""

    motion_file = MotionFile(r".*\.par", ROTATIONS + TRANSLATIONS)
