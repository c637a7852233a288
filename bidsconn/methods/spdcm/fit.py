"""Spectral DCM: each subject's posterior, and the group model on top of them."""

from collections.abc import Sequence

import numpy as np

from bidsconn.derivatives.tables import Table
from bidsconn.errors import Excluded, UsageError
from bidsconn.methods.base import Cohort, Context, GroupResult, Method, Result
from bidsconn.methods.bayesian import group, tables
from bidsconn.methods.dcm.tables import check_regions, require_regions
from bidsconn.methods.spdcm.settings import SpdcmSettings
from bidsconn.models.bayesian import Posterior, SpectralFit, spdcm
from bidsconn.models.bayesian.priors import SPM_MODES
from bidsconn.models.bayesian.spectral import MOST_REGIONS, terms_between
from bidsconn.models.dcm.model import Term, parse_term
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries

SPECTRA = "desc-fit_spectra"

_SPECTRA_COLUMNS = {
    "frequency": "Frequency in Hz",
    "first": "The earlier region of the pair",
    "second": "The later region, or the same one for its power",
    "observed_real": "Real part of the sample's cross-spectrum, for the series times DataScale",
    "observed_imaginary": "Its imaginary part, which is positive where the first region leads",
    "predicted_real": "Real part of the model's cross-spectrum",
    "predicted_imaginary": "Its imaginary part",
}
_SPM_FLAWS = (
    "SPM's spectral likelihood ignores how long the series are and distorts the predicted spectra, "
    "so its 90% intervals hold the truth about half the time. Set spdcm.estimator=calibrated."
)


def _terms(section: SpdcmSettings, regions: Sequence[str]) -> list[Term]:
    try:
        return terms_between(
            list(dict.fromkeys(section.regions or regions)), section.connections or None
        )
    except UsageError as error:
        raise UsageError(f"[spdcm]: {error}") from None


def _check(settings: Settings, regions: Sequence[str]) -> None:
    section = settings.of(SpdcmSettings)
    check_regions("spdcm.regions", section.regions, regions)
    if not 2 <= (count := len(set(section.regions or regions))) <= MOST_REGIONS:
        raise UsageError(
            f"spdcm takes 2 to {MOST_REGIONS} regions, and there are {count}. Choose a network "
            "with --select, or with spdcm.regions."
        )
    if section.band and (len(section.band) != 2 or section.band[0] >= section.band[1]):
        raise UsageError(f"spdcm.band must be two rising frequencies; got {list(section.band)}.")
    group.chosen_terms(section, _terms(section, regions))


def _fit_unit(series: TimeSeries, context: Context) -> Result:
    section = context.settings.of(SpdcmSettings)
    require_regions(series, section.regions)
    series = series.select(dict.fromkeys(section.regions or series.regions))
    try:
        links = [parse_term(text, "connections", series.regions) for text in section.connections]
    except UsageError:
        raise Excluded("spdcm.connections need a region for which there are no data.") from None
    fit = spdcm(
        series,
        connections=[term.name for term in links] or None,
        band=section.band or None,
        high_pass=context.settings.high_pass or 0.0,
        low_passed=context.settings.low_passed,
        spm=section.spm,
    )
    terms, count = _terms(section, fit.regions), len(fit.regions)
    rest = ["spectral"] * (4 + count) + ["haemodynamic"] * (count + 2)
    rows = tables.parameter_rows(fit.posterior, terms, rest)
    results = tables.fit_results(fit) | {
        "BandHz": fit.frequencies[[0, -1]].tolist(),
        "Order": fit.order,
        "LaggedRows": fit.rows,
    }
    if section.spm and count > SPM_MODES:
        results["SpatialModes"] = SPM_MODES
    check = "the spectra for artefacts, and the denoising"
    return Result(
        tables.edge_rows([term for term in terms if term.kind == "connection"], rows),
        tables.posterior_tables(fit.posterior, rows) | {SPECTRA: _spectra(fit)},
        results,
        tables.fit_findings(fit, rows, "the cross-spectra"),
        tables.status_warnings(fit, "spdcm", check) + (_SPM_FLAWS,) * section.spm,
    )


def _spectra(fit: SpectralFit) -> Table:
    first, second = np.triu_indices(len(fit.regions))
    names, count = np.array(fit.regions, dtype=object), len(fit.frequencies)
    columns = [np.tile(fit.frequencies, len(first))]
    columns += [np.repeat(names[ends], count) for ends in (first, second)]
    for spectra in (fit.observed, fit.predicted):
        pairs = spectra[:, first, second].T.ravel()
        columns += [pairs.real, np.where(np.repeat(first == second, count), 0, pairs.imag)]
    return Table.of_columns(columns, "Observed and predicted cross-spectra.", _SPECTRA_COLUMNS)


def _summarise(cohort: Cohort, context: Context) -> GroupResult:
    def read(subject: str) -> Posterior:
        return tables.read_posterior(cohort.outputs[subject])

    section = context.settings.of(SpdcmSettings)
    return GroupResult(group.group_model(cohort, section, _terms(section, cohort.regions), read))


def _describe(settings: Settings) -> str:
    section = settings.of(SpdcmSettings)
    links = "; ".join(section.connections) or "fully connected"
    band = "1/128 to 1/8 Hz"
    if section.band:
        band = f"{section.band[0]:g} to {section.band[1]:g} Hz"
    elif not section.spm and settings.low_passed == "step":
        band += ", or the part of that which filtered series held"
    how = (
        "with the likelihood and priors of SPM 25"
        if section.spm
        else "with Whittle's likelihood, SPM's priors on the connections and haemodynamics, and "
        "broad ones on the fluctuations and the noise"
    )
    return (
        f"A spectral dynamic causal model (Friston et al., 2014; {links}) was fitted to each "
        f"subject's autoregressive cross-spectra from {band}, by variational Laplace (Friston et "
        f"al., 2007) {how}. {group.describe(section)}"
    )


METHOD = Method(
    name="spdcm",
    title="Spectral DCM",
    arrows="The source's activity changes the target's, if the regions share one kind of "
    "fluctuation and nearly one haemodynamic response. A slower region can look like a target.",
    describe=_describe,
    references=(
        "Friston KJ, Kahan J, Biswal B, Razi A (2014). A DCM for resting state fMRI. NeuroImage "
        "94:396-407.",
        *tables.REFERENCES,
    ),
    columns=tables.EDGE_COLUMNS,
    time="steps",
    fit_unit=_fit_unit,
    summarise=_summarise,
    check=_check,
    unsuitable=lambda settings, regions: "it runs only when named in --methods",
)
