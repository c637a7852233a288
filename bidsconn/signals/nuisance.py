"""What to remove from a run: the regressors of a strategy, the drifts, and the censored volumes.

The strategies are those of ``nilearn.interfaces.fmriprep.load_confounds_strategy``.
"""

import fnmatch
import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bidsconn.dataset.confounds import Confounds
from bidsconn.dataset.motion import DISPLACEMENT, MOTION
from bidsconn.dataset.pipelines.fmriprep import compcor_columns, never_written
from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, MissingInputError, listing, suggest
from bidsconn.settings.series import SeriesSettings
from bidsconn.signals.motion import Excursion
from bidsconn.signals.placement import Flags
from bidsconn.timeseries import Array

DEFAULT_HIGH_PASS = 1 / 128
SCRUB_DISPLACEMENT = 0.5
SCRUB_DVARS = 1.5
#: Scrubbing also censors stretches of fewer volumes than this.
SCRUB_STRETCH = 5

_TISSUES = ("white_matter", "csf")
_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")


@dataclass(frozen=True, eq=False)
class Nuisance:
    """``regressors`` has a row for every volume; ``censored`` holds flags by reason."""

    regressors: pd.DataFrame
    censored: dict[str, Flags]
    motion: Array | None
    excursion: Excursion
    warnings: tuple[str, ...]

    @property
    def valid(self) -> Flags:
        """The volumes that no rule censors."""
        return np.asarray(~np.any(list(self.censored.values()), axis=0))


def strategy(settings: SeriesSettings, kind: str) -> str:
    """The strategy in force for a kind of run."""
    return settings.denoise or ("none" if kind == "table" else "simple")


def high_pass(settings: SeriesSettings, kind: str) -> float:
    """The cutoff in force, in Hz; 0 for none."""
    if settings.high_pass is not None:
        return settings.high_pass
    return 0.0 if strategy(settings, kind) == "none" else DEFAULT_HIGH_PASS


def displacement_limit(settings: SeriesSettings) -> float | None:
    """The framewise displacement above which a volume is censored, in mm."""
    return settings.fd_threshold or (
        SCRUB_DISPLACEMENT if settings.denoise == "scrubbing" else None
    )


def find_nuisance(
    run: Run, confounds: Confounds | None, settings: SeriesSettings, count: int
) -> Nuisance:
    """Choose the regressors and the censored volumes of a run that has ``count`` volumes."""
    frame = pd.DataFrame(index=range(count)) if confounds is None else confounds.frame
    warnings = list(confounds.warnings) if confounds else []
    if confounds and len(frame) != count:
        raise DataError(
            f"{confounds.path} has {len(frame)} rows, but {run.path.name} has {count} volumes. If "
            "volumes were cut from one, restore them and use --dummy-scans."
        )
    marked = _flagged(frame, "non_steady_state_outlier")
    dummies = marked if settings.dummy_scans is None else np.arange(count) < settings.dummy_scans
    if (marked & ~dummies).any():
        warnings.append(
            f"The confounds mark {marked.sum()} volumes as non-steady-state, but --dummy-scans "
            f"censors only {dummies.sum()}."
        )
    censored = {"DummyScans": dummies}
    if run.joints:  # so that no lag spans two scans
        censored["RunStarts"] = np.isin(np.arange(count), run.joints)
    if confounds is None:
        warnings += _without_confounds(run, settings)
        regressors = frame
    else:
        regressors = _regressors(confounds, settings, run.kind)
        censored["Motion"] = _moved(confounds, settings, run.kind)
        regressors, censored["MissingConfounds"] = _completed(regressors, confounds, warnings)
        if (lacking := censored["MissingConfounds"] & ~dummies & ~censored["Motion"]).any():
            warnings.append(
                f"{confounds.path.name}: {lacking.sum()} volumes are censored because a regressor "
                "is n/a there."
            )
    drifts = _drifts(frame if (dummies >= marked).all() else frame[[]], run, settings, dummies)
    regressors = pd.concat(
        [regressors.drop(columns=drifts.columns, errors="ignore"), drifts], axis=1
    )
    motion = frame[DISPLACEMENT].to_numpy(float) if DISPLACEMENT in frame else None
    excursion = Excursion.of(confounds, dummies)
    warnings += excursion.warnings(settings)
    return Nuisance(regressors, censored, motion, excursion, tuple(warnings))


def _without_confounds(run: Run, settings: SeriesSettings) -> list[str]:
    """A preset's regressors are for images: on a table, they are taken to be gone already."""
    name = strategy(settings, run.kind)
    asked = {
        "--regressors": bool(settings.regressors),
        "--global-signal": settings.global_signal,
        f"--denoise {name}": name != "none" and not settings.regressors,
        "--fd-threshold": displacement_limit(settings) is not None,
    }
    flags = [flag for flag, given in asked.items() if given]
    optional = ("--regressors", "--global-signal") if run.kind == "table" else ()
    if needed := [flag for flag in flags if flag not in optional]:
        instead = "use --denoise none" if needed[0].startswith("--denoise") else "leave that out"
        raise MissingInputError(
            f"{needed[0]} needs the confounds of {run.path}, and none are known. Name them with "
            f"--confounds-pattern, or {instead}."
        )
    return [f"{flag} was not applied, since the tables have no confounds." for flag in flags]


def _regressors(confounds: Confounds, settings: SeriesSettings, kind: str) -> pd.DataFrame:
    name, frame = strategy(settings, kind), confounds.frame
    components = partial(compcor_columns, confounds.path, frame.columns, confounds.metadata)
    if settings.regressors:
        names = [n for pattern in settings.regressors for n in _matching(pattern, confounds)]
    elif name == "none":
        names = []
    elif not confounds.fmriprep:
        if name == "compcor" and not _numbered(frame, "a_comp_cor_"):
            components()
        names = confounds.regressors
    else:
        tissues = {"simple": _TISSUES, "scrubbing": _expanded(_TISSUES)}
        names = [*_expanded(MOTION), *(tissues.get(name) or components())]
    names = [*names, *["global_signal"] * settings.global_signal]
    return pd.DataFrame({n: _column(confounds, n) for n in names}, index=frame.index)


def _expanded(names: tuple[str, ...]) -> list[str]:
    return [name + tail for name in names for tail in _EXPANSIONS]


def _matching(pattern: str, confounds: Confounds) -> list[str]:
    """The columns that match, among the file's and the expansions that it lacks."""
    columns = list(confounds.frame.columns)
    known = dict.fromkeys([*columns, *_expanded(tuple(n for n in columns if _expandable(n)))])
    found = [n for n in known if n == pattern or fnmatch.fnmatchcase(n, pattern)]
    if not found and never_written(pattern, columns):
        return [pattern]
    if not found:
        raise DataError(
            f"{confounds.path} has no column {pattern!r}, which --regressors names. "
            f"{suggest(pattern, columns)}"
        )
    return found


def _expandable(name: str) -> bool:
    return name in (*MOTION, *_TISSUES, "global_signal")


def _column(confounds: Confounds, name: str) -> Array:
    """A column; squares and backward differences are derived when the file lacks them."""
    if name in confounds.frame:
        return np.asarray(confounds.frame[name].to_numpy(float))
    if never_written(name, confounds.frame.columns):
        return np.full(len(confounds.frame), np.nan)
    if name.endswith("_power2"):
        return _column(confounds, name.removesuffix("_power2")) ** 2
    if name.endswith("_derivative1"):
        return np.diff(_column(confounds, name.removesuffix("_derivative1")), prepend=np.nan)
    raise DataError(
        f"{confounds.path} has no column {name!r}, which this denoising needs. Choose another "
        "--denoise, or name the columns to remove with --regressors."
    )


def _completed(
    regressors: pd.DataFrame, confounds: Confounds, warnings: list[str]
) -> tuple[pd.DataFrame, Flags]:
    """Drop empty columns and fill the first row from the second; flag rows that still lack one."""
    if empty := list(regressors.columns[regressors.isna().all()]):
        warnings.append(
            f"{confounds.path.name} lacks {listing(empty)}, or has only n/a there, so that "
            "was not regressed out of this run."
        )
    kept = regressors.drop(columns=empty).astype(float)
    kept = kept.fillna(kept.iloc[:2].bfill())
    return kept, kept.isna().any(axis=1).to_numpy(bool)


def _moved(confounds: Confounds, settings: SeriesSettings, kind: str) -> Flags:
    frame, name = confounds.frame, strategy(settings, kind)
    moved: Flags = np.any([np.zeros(len(frame), bool), *confounds.masks.values()], axis=0)
    if not confounds.fmriprep and name != "none":
        moved |= _flagged(frame, "motion_outlier")
    if (limit := displacement_limit(settings)) is not None:
        if DISPLACEMENT not in frame or frame[DISPLACEMENT].isna().all():
            raise DataError(
                f"{confounds.path} has neither {DISPLACEMENT} nor six known motion columns, so "
                "volumes cannot be censored by motion. Add a header, or use --denoise simple."
            )
        moved |= frame[DISPLACEMENT].to_numpy() > limit
    if name == "scrubbing":
        if confounds.fmriprep or "std_dvars" in frame:
            moved |= _column(confounds, "std_dvars") > SCRUB_DVARS
        moved = _with_short_stretches(moved)
    return moved


def _with_short_stretches(moved: Flags) -> Flags:
    if not moved.any():
        return moved
    stretch = np.cumsum(moved)
    lengths = np.bincount(stretch, ~moved)
    return np.asarray(moved | (lengths[stretch] < SCRUB_STRETCH))


def _drifts(
    frame: pd.DataFrame, run: Run, settings: SeriesSettings, dummies: Flags
) -> pd.DataFrame:
    """fMRIPrep's cosines, or else the same basis over the volumes after the dummy scans."""
    count, cutoff = len(dummies), high_pass(settings, run.kind)
    own = _numbered(frame, "cosine")
    if cutoff and settings.high_pass is None and own and frame[own].notna().all(axis=None):
        drifts = frame[own].copy()
    else:
        start = int(dummies.argmin())
        span = count - start
        orders = np.arange(1, min(span - 1, int(2 * span * run.tr * cutoff + 1e-9)) + 1)
        basis = np.cos(np.pi / span * np.outer(np.arange(count) - start + 0.5, orders))
        drifts = pd.DataFrame(basis, columns=[f"cosine{order - 1:02d}" for order in orders])
    if settings.detrend:
        drifts["linear_trend"] = np.linspace(-1, 1, count)
    return drifts


def _numbered(frame: pd.DataFrame, prefix: str) -> list[str]:
    return [name for name in frame.columns if re.fullmatch(rf"{prefix}\d+", name)]


def _flagged(frame: pd.DataFrame, prefix: str) -> Flags:
    return np.asarray((frame[_numbered(frame, prefix)].to_numpy(float) > 0).any(axis=1))
