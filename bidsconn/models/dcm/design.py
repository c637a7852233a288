"""Planned experiments: variants of a design, and series simulated under them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bidsconn.errors import UsageError
from bidsconn.models.dcm.forward import Forward, simulate
from bidsconn.models.dcm.model import Model, terms_of
from bidsconn.models.dcm.stability import Stability
from bidsconn.models.dcm.starts import named_rng
from bidsconn.timeseries import Array, Event, TimeSeries

_TYPICAL = {"self": -0.5, "connection": 0.2, "drive": 0.05, "modulation": 0.2, "gate": 0.5}


class Scan(NamedTuple):
    """The factors that a plan varies. An ``epoch`` of None keeps the events' own durations."""

    tr: float
    volumes: int
    epoch: float | None
    snr: float


@dataclass(frozen=True)
class Design:
    """The experiment as stated."""

    scan: Scan
    events: tuple[Event, ...]

    def variants(self, levels: Mapping[str, Sequence[float]], *, combine: bool) -> dict[Scan, str]:
        """The stated scan and others, each with the factor that it varies, or ``combined``."""
        levels = {factor: values for factor, values in levels.items() if values}
        found = {self.scan: "stated"}
        if combine and len(levels) > 1:
            for chosen in itertools.product(*levels.values()):
                found.setdefault(self._changed(dict(zip(levels, chosen, strict=True))), "combined")
        else:
            for factor, values in levels.items():
                for value in sorted(values):
                    found.setdefault(self._changed({factor: value}), factor)
        return found

    def events_for(self, scan: Scan) -> list[Event]:
        """The events, repeated to fill the session, and with the scan's epoch duration."""
        period = self.scan.tr * self.scan.volumes
        events = [
            event._replace(onset=event.onset + cycle * period)
            for cycle in range(math.ceil(scan.tr * scan.volumes / period - 1e-9))
            for event in self.events
            if event.onset < period
        ]
        return events if scan.epoch is None else _with_epoch(events, scan.epoch)

    def signal(self, model: Model, values: Mapping[str, float], scan: Scan) -> TimeSeries:
        """The series without noise."""
        own = {name: values[name] for name in model.parameters}
        return simulate(model, own, self.events_for(scan), tr=scan.tr, volumes=scan.volumes)

    def _changed(self, changes: dict) -> Scan:
        if "tr" in changes:
            changes.setdefault("volumes", round(self.scan.volumes * self.scan.tr / changes["tr"]))
        return self.scan._replace(**changes)


def with_noise(signal: TimeSeries, sd: Array, ar1: float, *seeds: int) -> TimeSeries:
    """Add stationary Gaussian noise, which depends on the seeds and each region's name."""
    count = len(signal.values)
    noise = np.column_stack([named_rng(name, *seeds).normal(size=count) for name in signal.regions])
    for t in range(1, count if ar1 else 0):
        noise[t] = ar1 * noise[t - 1] + math.sqrt(1 - ar1**2) * noise[t]
    return replace(signal, values=signal.values + sd * noise)


def typical_values(model: Model, known: Mapping[str, float], design: Design) -> dict[str, float]:
    """Complete some true values with ones of the usual size, weak enough to be clearly stable.

    They vary by name, because equal values would give regions equal series, which no fit can
    tell apart. A modulation of a self-connection is inhibitory.
    """
    terms = terms_of(model)
    axis = np.zeros((design.scan.volumes, len(model.regions)))
    series = TimeSeries.from_array(axis, tr=design.scan.tr, events=design.events)
    stability = Stability(Forward(model, series))
    sizes = np.array([_TYPICAL[t.kind] * named_rng(t.name).uniform(0.6, 1.4) for t in terms])
    sizes[[t.kind != "self" and t.source == t.target for t in terms]] *= -1
    couples = np.array([term.kind not in ("self", "drive") for term in terms])
    given = np.array([known.get(term.name, np.nan) for term in terms])
    for _ in range(20):
        theta = np.where(np.isnan(given), sizes, given)
        if stability.growth(theta) < -0.1 or not np.isnan(given[couples]).any():
            return {
                t.name: known.get(t.name, float(f"{v:.3g}"))
                for t, v in zip(terms, theta, strict=True)
            }
        sizes[couples] *= 0.8
    raise UsageError("No stable model has the values that are given. Give every parameter one.")


def _with_epoch(events: Sequence[Event], epoch: float) -> list[Event]:
    """No event runs into the next of its type, since an input cannot be on twice."""
    following: dict[str, float] = {}
    changed = []
    for event in sorted(events, key=lambda event: -event.onset):
        room = following.get(event.trial_type, math.inf) - event.onset
        changed.append(event._replace(duration=min(epoch, room or epoch)))
        following[event.trial_type] = event.onset
    return changed[::-1]
