"""Head motion, under the names that fMRIPrep gives it today."""

import numpy as np

TRANSLATIONS = ("trans_x", "trans_y", "trans_z")
ROTATIONS = ("rot_x", "rot_y", "rot_z")
MOTION = TRANSLATIONS + ROTATIONS
DISPLACEMENT = "framewise_displacement"
#: Radius of the sphere on which rotations are measured, in mm (Power et al. 2012).
HEAD_RADIUS = 50.0


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Power's displacement in mm from (volumes, 6) translations and radians; NaN at the first."""
    steps = np.abs(np.diff(motion, axis=0))
    return np.r_[np.nan, steps[:, :3].sum(axis=1) + HEAD_RADIUS * steps[:, 3:].sum(axis=1)]
