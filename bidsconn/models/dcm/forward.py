"""From parameters to BOLD series."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bidsconn.errors import UsageError, listing
from bidsconn.models.dcm import kernels
from bidsconn.models.dcm.inputs import make_schedule, share_propagators
from bidsconn.models.dcm.model import Model, Term, term_named, terms_of
from bidsconn.timeseries import Array, Event, TimeSeries

#: A series that grows past this multiple of its drives has diverged.
_RUNAWAY_GAIN = 1e6


class Forward:
    """A model on the time axis and events of some series.

    ``terms`` lists the ``free`` parameters, for which there are sensitivities, and then the rest.
    """

    def __init__(self, model: Model, series: TimeSeries, free: Sequence[Term] = ()) -> None:
        self.model, self.free = model, tuple(free)
        self.terms = (*free, *(term for term in terms_of(model) if term not in free))
        self.schedule = make_schedule(model, series)
        self.exact = model.hemodynamics == "canonical" and not any(t.gate for t in self.terms)
        self._pieces = share_propagators(self.schedule, model.slices) if self.exact else None
        regions, inputs = model.regions, model.inputs
        self._table = np.array(
            [
                [
                    -1 if name is None else names.index(name)
                    for name, names in zip(term, (regions, regions, inputs, regions), strict=True)
                ]
                for term in self.terms
            ],
            np.int64,
        )

    def __call__(self, theta: Array, *, tolerance: float = 1e-6) -> Array:
        """(regions, usable volumes, 1 + free): the prediction, then its derivatives.

        It is not finite when the model diverges. The exact solution ignores ``tolerance``.
        """
        tick, levels, segments, volumes = self.schedule
        bold = np.full((len(self.model.regions), volumes, 1 + len(self.free)), np.nan)
        if self._pieces is not None:
            kernels.propagate(theta, self._table, tick, levels, *self._pieces, bold)
        else:
            balloon = self.model.hemodynamics == "balloon"
            stages = kernels.BALLOON_STAGES if balloon else kernels.CHAIN_STAGES
            kernels.integrate(theta, self._table, tick, levels, segments, stages, tolerance, bold)
        return bold


def by_term(model: Model, values: Mapping[str, float] | None) -> dict[Term, float]:
    """A caller's values by parameter name, checked against the model."""
    found = {term_named(model, name): float(value) for name, value in (values or {}).items()}
    if bad := [term.name for term, value in found.items() if not np.isfinite(value)]:
        raise UsageError(f"The values of {listing(bad)} must be finite numbers.")
    return found


def simulate(
    model: Model,
    values: Mapping[str, float],
    events: Iterable[Event],
    *,
    tr: float,
    volumes: int | Sequence[int],
    snr: float | None = None,
    seed: int = 0,
) -> TimeSeries:
    """Simulate the BOLD series of a DCM.

    Parameters
    ----------
    values
        Every parameter by name. Connections and modulations are in Hz.
    events
        Boxcars; an event with no duration is a stick with the area of a one-second event.
    volumes
        The number of volumes, or that of each run.
    snr
        Each region's standard deviation over that of its white Gaussian noise. None adds no noise.

    Returns
    -------
    TimeSeries
        With the events, ready for :func:`fit`.
    """
    counts = np.atleast_1d(volumes)
    if counts.dtype.kind not in "iu" or counts.min() < 2:
        raise UsageError(f"volumes must be a whole number of at least 2; got {volumes}.")
    if snr is not None and not snr > 0:
        raise UsageError(f"snr must be above 0; got {snr}.")
    given = by_term(model, values)
    if absent := [term.name for term in terms_of(model) if term not in given]:
        raise UsageError(f"A simulation needs a value for each parameter; add {listing(absent)}.")
    axis = TimeSeries.from_array(
        np.zeros((counts.sum(), len(model.regions))),
        regions=model.regions,
        tr=tr,
        run=np.repeat(np.arange(len(counts)), counts),
        events=events,
    )
    forward = Forward(model, axis)
    bold = forward(np.array([given[term] for term in forward.terms]), tolerance=1e-9)[:, :, 0].T
    drive = max(abs(value) for term, value in given.items() if term.kind == "drive")
    if not np.abs(bold).max() <= _RUNAWAY_GAIN * drive * np.abs(forward.schedule.levels).max() + 1:
        raise UsageError(
            "With these values the activity grows without bound, or in the balloon model stops "
            "the blood flow. Make the self-connections more negative, or the rest weaker."
        )
    if snr is not None:
        bold = bold + np.random.default_rng(seed).normal(size=bold.shape) * bold.std(axis=0) / snr
    return replace(axis, values=np.ascontiguousarray(bold))
