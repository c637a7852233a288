"""Spectral DCM: the network that explains the cross-spectra of ongoing activity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from bidsconn.errors import Excluded, UsageError, listing
from bidsconn.models.arguments import check_choice
from bidsconn.models.bayesian import priors
from bidsconn.models.bayesian.cross_spectra import Complex, shrunken
from bidsconn.models.bayesian.laplace import invert
from bidsconn.models.bayesian.posterior import (
    WARNINGS,
    Posterior,
    Status,
    explained,
    posterior_of,
    status_of,
)
from bidsconn.models.bayesian.priors import Parameter, Prior
from bidsconn.models.bayesian.spectral_likelihood import Spm25, Whittle
from bidsconn.models.bayesian.spectral_model import SpectralModel
from bidsconn.models.dcm.identify import on_all_volumes
from bidsconn.models.dcm.model import Term, parse_term
from bidsconn.models.effective import centred
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.models.stepping import LowPassed
from bidsconn.timeseries import Array, TimeSeries, as_timeseries

MOST_REGIONS = 32

_FREQUENCIES = 32
_LONGEST_PERIOD, _SHORTEST_PERIOD = 128.0, 8.0  # seconds
# A band-pass filter has its full gain only well inside its cutoffs. The lower one is seldom
# recorded, and nearly always 0.01 Hz or less.
_ABOVE_HIGH_PASS, _BELOW_LOW_PASS, _USUAL_HIGH_PASS = 1.25, 0.85, 0.01
_SPM_LAGS = 8
_MEMORY = 16.0  # seconds that the autoregression spans, where the data allow
_FEWEST_ROWS = 30
_WITHIN_BIN = (np.arange(8) - 3.5) / 8


@dataclass(frozen=True, eq=False)
class SpectralFit:
    """A spectral DCM's posterior.

    Attributes
    ----------
    posterior
        Connections are in Hz; a self-connection is the log of a factor on -0.5 Hz.
    weights : (regions, regions) array
        The posterior means in Hz, ``[source, target]``; 0 where the model has no connection.
    status
        As for a task DCM.
    variance_explained
        Of the cross-spectra.
    frequencies : (32,) array
        In Hz.
    observed, predicted : (32, regions, regions) complex arrays
        The cross-spectra of the series times ``scale``.
    order, rows
        The lags of the autoregression behind ``observed``, and the lagged rows that it had.
    """

    regions: tuple[str, ...]
    posterior: Posterior
    weights: Array
    status: Status
    iterations: int
    variance_explained: float
    frequencies: Array
    observed: Complex
    predicted: Complex
    scale: float
    order: int
    rows: int
    warnings: tuple[str, ...]


def spdcm(
    data: Any,
    *,
    tr: float | None = None,
    connections: Sequence[str] | None = None,
    band: Sequence[float] | None = None,
    high_pass: float = 0.0,
    low_passed: LowPassed = "step",
    spm: bool = False,
) -> SpectralFit:
    """Estimate a spectral DCM (Friston et al., 2014) by variational Laplace.

    Parameters
    ----------
    data
        A TimeSeries, or a (volumes, regions) array or data frame.
    tr
        Needed unless the TimeSeries has it.
    connections
        Such as ``"PCC -> mPFC"``. Without it, every region is connected to every other.
    band
        The lowest and highest frequency to fit, in Hz. Without it, 1/128 to 1/8, or the part of
        that which low-passed series hold.
    high_pass
        The cutoff, in Hz, of a high-pass filter that the series had. The band starts above it.
    low_passed
        ``keep`` treats low-passed series like any others, which makes the intervals too short.
    spm
        Give SPM 25's numbers: its likelihood, its tight priors on fluctuations and noise, and its
        band whatever the series hold.

    Returns
    -------
    SpectralFit
    """
    check_choice("low_passed", low_passed, get_args(LowPassed))
    series = _checked(as_timeseries(data, tr=tr))
    terms = terms_between(series.regions, connections)
    edge = None if spm or low_passed == "keep" else low_pass_edge(series)
    low, high = (
        _band(series, edge, 0 if spm else high_pass) if band is None else _given(band, series)
    )
    hz, values = np.linspace(low, high, _FREQUENCIES), centred(series)
    scale = float(1 / (4 * values.std(ddof=1)))
    scaled = replace(series, values=on_all_volumes(scale * values.T, series))
    sample = _sample(_stepped(scaled, edge, high), hz, spm=spm)
    model, prior = (
        SpectralModel(series.regions, terms, hz),
        prior_of(series.regions, terms, spm=spm),
    )
    likelihood: Spm25 | Whittle
    if spm:
        prior = prior.confined(terms, series.regions, values)
        likelihood = Spm25(model, prior, sample.spectra)
    else:
        # The series' units are arbitrary, so take those in which the prior expects their power.
        gain = _power(model.spectra(prior.mean)) / _power(sample.spectra)
        scale *= np.sqrt(gain)
        likelihood = Whittle(model, prior, gain * sample.spectra, sample.each)
    solution = invert(likelihood, prior.precision, likelihood.noise, likelihood.scheme)

    posterior = posterior_of(prior, solution.point)
    predicted = likelihood.predict(posterior.mean)
    share = float(explained(predicted, likelihood.sample - predicted))
    log_normal = [t.kind == "self" for t in terms] + [False] * (len(prior.mean) - len(terms))
    return SpectralFit(
        regions=series.regions,
        posterior=posterior,
        weights=model.parts(
            posterior.mean + np.where(log_normal, posterior.sd**2 / 2, 0)
        ).coupling.T,
        status=(status := status_of(solution.ending, share)),
        iterations=len(solution.accepted),
        variance_explained=share,
        frequencies=hz,
        observed=likelihood.sample,
        predicted=predicted,
        scale=float(scale),
        order=sample.order,
        rows=sample.rows,
        warnings=WARNINGS[status],
    )


def terms_between(regions: Sequence[str], connections: Sequence[str] | None) -> list[Term]:
    """The self-connections and the named ones, or all, by source and then by target."""
    every = [Term(target, source) for source in regions for target in regions]
    if connections is None:
        return every
    texts = [connections] if isinstance(connections, str) else connections
    named = {parse_term(text, "connections", regions) for text in texts}
    return [term for term in every if term in named or term.kind == "self"]


def prior_of(regions: Sequence[str], terms: Sequence[Term], *, spm: bool) -> Prior:
    """SPM 25's prior. Without ``spm``, that of the fluctuations and the noise is broad."""
    links = [priors.neural(term) for term in terms]
    if spm:
        links = [link._replace(mean=priors.CONNECTION_MEAN) for link in links]
    names = ["fluctuation amplitude", "fluctuation exponent", "common noise amplitude"]
    names += ["noise exponent", *(f"noise amplitude: {region}" for region in regions)]
    spectral = [Parameter(name, "spectral", 0.0, 1 / 64 if spm else 1.0) for name in names]
    return Prior.of([*links, *spectral, *priors.haemodynamic(regions)])


class _Sample(NamedTuple):
    spectra: Complex
    each: float  # the independent Fourier coefficients that one frequency stands for
    order: int
    rows: int


def _stepped(series: TimeSeries, edge: float | None, high: float) -> TimeSeries:
    """An empty band wrecks an autoregression. Take the longest lag that folds nothing onto ours."""
    assert series.tr is not None
    step = 1 if edge is None else max(int(1 / (edge + high * series.tr)), 1)
    return replace(series, step=step, redundancy=1.0)


def _sample(series: TimeSeries, hz: Array, *, spm: bool) -> _Sample:
    """The cross-spectra, from rows that span neither a censored volume nor two runs."""
    assert series.tr is not None
    order = _SPM_LAGS if spm else _order(series)
    rows, count = series.lagged(order), len(series.regions)
    if len(rows) < (needed := max(_FEWEST_ROWS, (order + 1) * count + 1)):
        raise Excluded(
            f"Only {len(rows)} usable volumes follow {order * series.step} others without a "
            f"break, and spectra of {count} regions need {needed}. Use fewer regions, or "
            "censor less."
        )
    fitted, width, lag = shrunken(rows, spm=spm), hz[1] - hz[0], series.tr * series.step
    if spm:
        spectra = fitted.spectra(hz, lag)
    else:
        fine = fitted.spectra(np.add.outer(hz, width * _WITHIN_BIN).ravel(), lag)
        spectra = fine.reshape(len(hz), -1, count, count).mean(axis=1)
    each = (len(rows) - series.spent(len(rows))) * series.tr * width
    return _Sample(spectra, float(each), order, len(rows))


def _order(series: TimeSeries) -> int:
    """The longest memory that keeps most of the rows, and has three of them to a weight."""
    assert series.tr is not None
    for order in range(max(round(_MEMORY / series.tr / series.step), 2), 2, -1):
        rows = len(series.lag_rows(order))
        if rows >= max(0.6 * series.valid.sum(), 3 * order * len(series.regions)):
            return order
    return 2


def _power(spectra: Complex) -> float:
    return float(np.exp(np.log(np.einsum("fii->fi", spectra).real).mean()))


def _band(series: TimeSeries, edge: float | None, high_pass: float) -> tuple[float, float]:
    assert series.tr is not None
    longest = series.tr * np.unique(series.run, return_counts=True)[1].max()
    low, high = 1 / min(_LONGEST_PERIOD, longest), 1 / max(_SHORTEST_PERIOD, 2 * series.tr)
    if edge is not None:
        high_pass = max(high_pass, _USUAL_HIGH_PASS)
        high = min(high, _BELOW_LOW_PASS * edge / series.tr)
    low = max(low, _ABOVE_HIGH_PASS * high_pass)
    if high < 2 * low:
        raise Excluded(f"The series hold no band to fit: it would be {low:.3g} to {high:.3g} Hz.")
    return low, high


def _given(band: Sequence[float], series: TimeSeries) -> tuple[float, float]:
    assert series.tr is not None
    if len(band) != 2 or not 0 < band[0] < band[1] <= 0.5 / series.tr:
        raise UsageError(
            "band must be two rising frequencies above 0, and at most the Nyquist frequency of "
            f"{0.5 / series.tr:.4g} Hz; got {list(band)}."
        )
    return band[0], band[1]


def _checked(series: TimeSeries) -> TimeSeries:
    if series.tr is None:
        raise UsageError("A DCM needs the repetition time: pass tr, in seconds.")
    series = series.drop_missing()
    if not 2 <= len(series.regions) <= MOST_REGIONS:
        raise Excluded(
            f"Spectral DCM takes 2 to {MOST_REGIONS} regions; got {len(series.regions)}. Choose a "
            "network of a few."
        )
    values = centred(series)
    spread = values.std(axis=0)
    if (flat := spread <= 1e-12 * np.abs(series.values[series.valid]).max(axis=0)).any():
        raise Excluded(f"The series of {listing(np.array(series.regions)[flat])} are constant.")
    singular = np.linalg.svd(values / spread, compute_uv=False)
    if len(values) > len(spread) and singular[-1] < 1e-6 * singular[0]:
        raise Excluded("A region's series is a copy or a sum of others. Leave that region out.")
    return series
