"""What SPM saved: a DCM's model, design and estimates, and a GLM's region series and onsets.

SPM's matrices are [target, source].
"""

import collections
import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bidsconn.errors import BidsconnError, DataError, MissingInputError, listing
from bidsconn.formats.matlab import as_list, read_struct
from bidsconn.models.dcm.model import Term, by_group
from bidsconn.timeseries import Array, Event, TimeSeries

_DCM_FIELDS = ("a", "b", "c", "d", "U", "Y", "Ep", "M", "delays", "options")
_UNSUPPORTED = {"two_state": "two-state", "stochastic": "stochastic", "induced": "spectral"}
#: The time bins that SPM.mat holds before the first volume.
_LEAD_BINS = 32
_INPUT_SCALE = 1 / 16


@dataclass(frozen=True, eq=False)
class SpmDcm:
    """A DCM.mat.

    Attributes
    ----------
    settings
        The ``[dcm]`` section that states its model, by full key.
    values
        SPM's estimates as rates in Hz, by parameter; empty when it was only specified.
    start_time
        The mean of its ``delays``. The series' onsets are not moved by it.
    offsets
        By region, its delay less that mean; empty when all are the same.
    """

    settings: Mapping[str, Any]
    series: TimeSeries
    values: Mapping[str, float]
    warnings: tuple[str, ...]
    start_time: float | None
    offsets: Mapping[str, float]


def read_dcm(path: Path) -> SpmDcm | None:
    """Read a specified or estimated DCM for fMRI; None when the file holds no ``DCM``."""
    if (dcm := read_struct(path, "DCM", _DCM_FIELDS)) is None:
        return None
    with _expecting(path, "a DCM for fMRI"):
        options = dcm.get("options", {})
        if kinds := [kind for key, kind in _UNSUPPORTED.items() if np.any(options.get(key, 0))]:
            raise DataError(
                f"{path} is a {listing(kinds)} DCM, and only the deterministic one-state model is "
                "supported. Specify it again in SPM without that option."
            )
        regions, inputs = _names(dcm["Y"]["name"]), _names(dcm["U"]["name"])
        tr, tick = float(dcm["Y"]["dt"]), float(dcm["U"]["dt"])
        u = np.reshape(dcm["U"]["u"], (-1, len(inputs))).astype(float)
        events, centred = _events(u, inputs, tick)
        centre = centred or bool(np.any(options.get("centre", 0)))
        places = _places(dcm, regions, inputs)
        delays = np.atleast_1d(dcm.get("delays", 0.0))
        settings = {
            "regions": regions,
            **by_group(places),
            "slices": round(tr / tick),
            "delay": float(f"{delays.mean():.12g}"),
            "centre": centre,
        }
        data = np.reshape(dcm["Y"]["y"], (-1, len(regions)))
        series = TimeSeries.from_array(data, regions=regions, tr=tr, events=events)
        series = replace(series, nuisance=_confounds(dcm["Y"], len(data)))
        later = zip(regions, np.round(delays - delays.mean(), 12).tolist(), strict=True)
        offsets = dict(later) if np.ptp(delays) else {}
        values = _rates(dcm, places, u - u.mean(axis=0) * centre) if "Ep" in dcm else {}
    unequal = f"{path.name} samples its regions at different delays; all but bdcm use their mean."
    keyed = {f"dcm.{key}": value for key, value in settings.items()}
    start = keyed["dcm.delay"] if "delays" in dcm else None
    return SpmDcm(
        keyed, series, values, (unequal,) if np.ptp(delays) > tick else (), start, offsets
    )


def read_glm(path: Path) -> tuple[dict[int, TimeSeries], float | None]:
    """By session number, the series of the ``VOI_*.mat`` beside an SPM.mat, with its events.

    Then the seconds into a volume at which the GLM samples its regressors, if the file says so:
    the start of bin ``T0`` of ``T``.
    """
    if (spm := read_struct(path, "SPM", ("Sess", "xY", "xBF"))) is None:
        raise DataError(f"{path} holds neither SPM nor DCM. Name an SPM.mat or a DCM file.")
    sessions, confounds = _regions_beside(path)
    with _expecting(path, "a first-level fMRI model"):
        tr, designs = float(spm["xY"]["RT"]), as_list(spm["Sess"])
        basis = spm.get("xBF", {})
        unit = {"secs": 1.0, "scans": tr}.get(str(basis.get("UNITS")))
        start = tr * (float(basis["T0"]) - 1) / float(basis["T"]) if "T0" in basis else None
        return {
            number: replace(
                TimeSeries.from_array(
                    np.column_stack(list(columns.values())),
                    regions=list(columns),
                    tr=tr,
                    events=[e for u in as_list(designs[number - 1]["U"]) for e in _trials(u, unit)],
                ),
                nuisance=confounds[number],
            )
            for number, columns in sorted(sessions.items())
        }, start


@contextlib.contextmanager
def _expecting(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except BidsconnError as error:
        if str(path) in str(error):
            raise
        raise DataError(f"{path}: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise DataError(f"{path} is not {what}: {cause}. Use the file as SPM saved it.") from error


def _names(cell: Any) -> list[str]:
    names = [" ".join(as_list(name)[0].split()) for name in as_list(cell)]
    if len(set(names)) < len(names):
        raise ValueError(f"its names {listing(names)} are not all different")
    return names


def _confounds(source: Mapping[str, Any], volumes: int) -> Array | None:
    """``X0``, which SPM fits together with a DCM."""
    columns = np.asarray(source.get("X0", ()), float)
    return columns.reshape(volumes, -1) if columns.any() else None


def _regions_beside(path: Path) -> tuple[dict[int, dict[str, Array]], dict[int, Array | None]]:
    """By session, each region's series; and the first region's confounds, as SPM takes them."""
    confounds: dict[int, Array | None] = {}
    sessions: dict[int, dict[str, Array]] = collections.defaultdict(dict)
    for file in sorted(path.parent.glob("VOI_*.mat")):
        with _expecting(file, "a region's series"):
            voi = read_struct(file, "xY", ("name", "u", "Sess", "X0")) or {}
            number, (name,) = int(voi.get("Sess", 1)), _names(voi["name"])
            columns = sessions[number]
            if name in columns:
                raise DataError(f"{file} repeats the region {name!r} of its session. Remove one.")
            columns[name] = voi["u"].astype(float)
            confounds.setdefault(number, _confounds(voi, len(columns[name])))
    if not sessions:
        raise MissingInputError(f"No VOI_*.mat lies beside {path}. Extract the regions in SPM.")
    return sessions, confounds


def _trials(condition: Mapping[str, Any], unit: float | None) -> list[Event]:
    """One condition of a GLM: from its onsets where it has them, else from its time course."""
    names, events = _names(condition["name"]), []
    if stated := int(unit is not None and "ons" in condition and "dur" in condition):
        timing = np.broadcast(np.ravel(condition["ons"]) * unit, np.ravel(condition["dur"]) * unit)
        events = [Event(names[0], float(onset), float(duration)) for onset, duration in timing]
    if names[stated:]:  # parametric modulators come after the first name
        u = np.reshape(condition["u"], (-1, len(names)))[_LEAD_BINS:, stated:].astype(float)
        events += _events(u, names[stated:], float(condition["dt"]))[0]
    return events


def _events(u: Array, names: Sequence[str], tick: float) -> tuple[list[Event], bool]:
    """Events that add up to (bins, inputs) time courses, and whether those were centred."""
    events, centred = [], False
    for name, course in zip(names, u.T, strict=True):
        levels, counts = np.unique(course, return_counts=True)
        if len(levels) > 1 and 0 not in levels and abs(course.mean()) < 0.02 * np.ptp(levels):
            rest = levels[0] if len(levels) <= 3 else levels[counts.argmax()]
            course, centred = course - rest, True
        for start, end, height in _boxcars(np.round(course, 10)):
            stick = end - start == 1 and abs(height) != 1
            size = (0.0, height * tick) if stick else ((end - start) * tick, height)
            onset, duration, amplitude = (float(f"{v:.9g}") for v in (start * tick, *size))
            events.append(Event(name, onset, duration, amplitude))
    return sorted(events, key=lambda event: event.onset), centred


def _boxcars(course: Array) -> list[tuple[int, int, float]]:
    """Stretches of one height. SPM's blocks overlap by a bin where they touch: those are parted."""
    cuts = np.flatnonzero(np.diff(course, prepend=0, append=0)).tolist()
    stretches = [[start, end, float(course[start])] for start, end in itertools.pairwise(cuts)]
    for before, own, after in zip(stretches, stretches[1:], stretches[2:], strict=False):
        if (
            own[1] - own[0] == 1
            and before[2]
            and after[2]
            and np.isclose(own[2], before[2] + after[2])
        ):
            before[1], after[0], own[2] = own[1], own[0], 0.0
    return [(int(start), int(end), height) for start, end, height in stretches if height]


def _matrices(source: Mapping[str, Any], keys: str, regions: int) -> list[Array]:
    """A, B, C and D with three axes each: target, source (one for C), and input or gate."""
    shapes = [(regions, 1 if key in "cC" else regions, -1) for key in keys]
    found = [np.asarray(source.get(key, ()), float) for key in keys]
    return [
        m.reshape(s) if m.size else np.zeros((regions, regions, 0))
        for m, s in zip(found, shapes, strict=True)
    ]


def _places(
    dcm: Mapping[str, Any], regions: Sequence[str], inputs: Sequence[str]
) -> dict[Term, tuple[int, int, int, int]]:
    """Each parameter's place: which of A, B, C and D, then its three indices."""
    a, b, c, d = _matrices({**dcm, "a": dcm["a"], "c": dcm["c"]}, "abcd", len(regions))
    places = {}
    for matrix, switched in enumerate([a + np.eye(len(regions))[:, :, None], b, c, d]):
        for k, j, i in np.argwhere(switched.T).tolist():
            source = None if matrix == 2 else regions[j]
            cause = inputs[k] if matrix in (1, 2) else None
            places[Term(regions[i], source, cause, regions[k] if matrix == 3 else None)] = (
                matrix,
                i,
                j,
                k,
            )
    return places


def _rates(
    dcm: Mapping[str, Any], places: Mapping[Term, tuple[int, int, int, int]], u: Array
) -> dict[str, float]:
    """SPM's estimates in Hz.

    SPM12 stores a self-connection as a log, -exp(A + u B) / 2; its modulation becomes the change
    in that rate over the range of the input. Older versions, whose prior is negative, store rates.
    """
    count = 1 + max(place[1] for place in places.values())
    matrices = _matrices(dcm["Ep"], "ABCD", count)
    prior = dcm.get("M", {}).get("pE", {}).get("A", np.zeros(1))
    logs = np.ravel(prior)[0] > -0.25
    values = {}
    for term, (matrix, i, j, k) in places.items():
        value = matrices[matrix][i, j, k] * (_INPUT_SCALE if term.kind == "drive" else 1)
        if logs and term.source == term.target:
            rate = -np.exp(matrices[0][i, i, 0]) / 2
            if term.input and np.ptp(u[:, k]):
                low, high = np.exp(value * u[:, k].min()), np.exp(value * u[:, k].max())
                value = (high - low) / np.ptp(u[:, k])
            value = rate * (1 if term.kind == "self" else value)
        values[term.name] = float(value)
    return values
