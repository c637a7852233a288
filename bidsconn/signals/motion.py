"""How far the head strays in a run, and the limits on that.

As in SPM's realignment parameters, each axis is measured apart, from the first volume that is no
dummy scan. Pipelines that realign to a mean or a middle volume thus give the same figure.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidsconn.dataset.confounds import Confounds
from bidsconn.dataset.motion import ROTATIONS, TRANSLATIONS
from bidsconn.dataset.runs import Run
from bidsconn.errors import Excluded
from bidsconn.settings.series import SeriesSettings
from bidsconn.signals.placement import Flags

#: Degrees. A head coil leaves no room for more, so the file's unit is in doubt.
_IMPLAUSIBLE = 15


class _Limit(NamedTuple):
    kind: str
    unit: str
    limit: float
    reached: float | None


@dataclass(frozen=True)
class Excursion:
    """The greatest translation in mm and rotation in degrees; None where it was not recorded."""

    translation: float | None = None
    rotation: float | None = None

    @classmethod
    def of(cls, confounds: Confounds | None, dummies: Flags) -> "Excursion":
        """Measure a run. Volumes that are censored for motion count too."""
        if confounds is None:
            return cls()
        frame = confounds.frame[~dummies]

        def greatest(names: tuple[str, ...], scale: float) -> float | None:
            values = frame.reindex(columns=list(names)).dropna().to_numpy(float)
            return (
                round(float(np.abs(values - values[0]).max() * scale), 6) if len(values) else None
            )

        return cls(greatest(TRANSLATIONS, 1), greatest(ROTATIONS, 180 / np.pi))

    def check(self, run: Run, settings: SeriesSettings) -> None:
        """Raise ``Excluded`` for a run that is beyond a limit."""
        for kind, unit, limit, reached in self._limits(settings):
            if reached is not None and reached > limit:
                doubt = " A table's rotations are read as radians; convert any that are degrees."
                raise Excluded(
                    f"{run.path.name}: the head's {kind} reaches {reached:.3g} {unit}, which is "
                    f"over --max-{kind} {limit:g}."
                    + doubt
                    * (kind == "rotation" and reached > _IMPLAUSIBLE)
                )

    def warnings(self, settings: SeriesSettings) -> list[str]:
        """One for the limits that there is nothing to apply to."""
        idle = [f"--max-{own.kind}" for own in self._limits(settings) if own.reached is None]
        warning = (
            f"No run was excluded by {' or '.join(idle)}, since there are no known motion "
            "parameters. Give them with --confounds-pattern (the columns trans_x to rot_z, or the "
            "motion file of SPM, FSL, AFNI or HCP), or set the limit to 0."
        )
        return [warning] * bool(idle)

    def text(self, settings: SeriesSettings) -> str:
        """The sentence of the methods text, with a space before it; empty without a limit."""
        applied = [
            f"a {own.kind} of more than {own.limit:g} {own.unit}"
            for own in self._limits(settings)
            if own.reached is not None
        ]
        if not applied:
            return ""
        return f" Runs were left out for {' or '.join(applied)} from the first volume, on any axis."

    def _limits(self, settings: SeriesSettings) -> Iterator[_Limit]:
        if settings.max_translation:
            yield _Limit("translation", "mm", settings.max_translation, self.translation)
        if settings.max_rotation:
            yield _Limit("rotation", "degrees", settings.max_rotation, self.rotation)
