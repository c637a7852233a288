"""The methods text of the series, from the settings alone, so that it holds for every subject."""

from bidsconn.settings.series import SeriesSettings
from bidsconn.signals import nuisance
from bidsconn.signals.denoise import BUTTERWORTH_ORDER
from bidsconn.signals.regions import RegionSet
from bidsconn.signals.spheres import Spheres

_MOTION = "six motion parameters with their derivatives and the squares of both"
_TISSUES = "the mean white-matter and CSF signals where recorded"
_STRATEGIES = {
    "simple": f"{_MOTION}, and {_TISSUES}",
    "scrubbing": f"{_MOTION}, and {_TISSUES}, expanded likewise",
    "compcor": f"{_MOTION}, and anatomical CompCor components (Behzadi et al., 2007)",
}
#: By the words that cite them.
_REFERENCES = {
    "Behzadi et al., 2007": "Behzadi, Y., Restom, K., Liau, J. and Liu, T. T. (2007). A component "
    "based noise correction method (CompCor) for BOLD and perfusion based fMRI. NeuroImage, 37, "
    "90-101.",
    "Power et al., 2012": "Power, J. D., Barnes, K. A., Snyder, A. Z., Schlaggar, B. L. and "
    "Petersen, S. E. (2012). Spurious but systematic correlations in functional connectivity MRI "
    "networks arise from subject motion. NeuroImage, 59, 2142-2154.",
    "Power et al. (2011)": "Power, J. D. et al. (2011). Functional network organization of the "
    "human brain. Neuron, 72, 665-678.",
    "Dosenbach et al. (2010)": "Dosenbach, N. U. F. et al. (2010). Prediction of individual brain "
    "maturity using fMRI. Science, 329, 1358-1361.",
    "Seitzman et al. (2020)": "Seitzman, B. A. et al. (2020). A set of functionally-defined brain "
    "regions with improved representation of the subcortex and cerebellum. NeuroImage, 206, "
    "116290.",
    "Schaefer et al. (2018)": "Schaefer, A. et al. (2018). Local-global parcellation of the human "
    "cerebral cortex from intrinsic functional connectivity MRI. Cerebral Cortex, 28, 3095-3114.",
    "Dadi et al. (2020)": "Dadi, K. et al. (2020). Fine-grain atlases of functional modes for fMRI "
    "analysis. NeuroImage, 221, 117126.",
    "Tzourio-Mazoyer et al., 2002": "Tzourio-Mazoyer, N. et al. (2002). Automated anatomical "
    "labeling of activations in SPM using a macroscopic anatomical parcellation of the MNI MRI "
    "single-subject brain. NeuroImage, 15, 273-289.",
    "Avants et al., 2008": "Avants, B. B., Epstein, C. L., Grossman, M. and Gee, J. C. (2008). "
    "Symmetric diffeomorphic image registration with cross-correlation. Medical Image Analysis, "
    "12, 26-41.",
}


def references(text: str) -> list[str]:
    """The works that a text cites."""
    return [work for citation, work in _REFERENCES.items() if citation in text]


def regions_text(regions: RegionSet, settings: SeriesSettings, kind: str) -> str:
    """How the series were taken from the images."""
    source = f" of {regions.source}" if regions.source else ""
    text = f"Series were taken from {len(regions.names)} regions{source}: "
    text += regions.geometry.describe()
    if settings.scale_radius and isinstance(regions.geometry, Spheres):
        text += f", scaled by the brain's volume over {settings.scale_radius:g} cm³ where known"
    text += "."
    if settings.smoothing and kind != "cifti":
        text += f" The images were smoothed with a Gaussian of {settings.smoothing:g} mm FWHM."
    if settings.grey_matter and kind != "cifti":
        text += " Only grey-matter voxels were used."
    return f"{text} A region with under {settings.min_coverage:.0%} coverage counted as missing."


def denoising_text(settings: SeriesSettings, kind: str, *, fmriprep: bool | None) -> str:
    """What was censored and removed. ``fmriprep`` is None when the runs have no confounds."""
    name, cutoff = nuisance.strategy(settings, kind), nuisance.high_pass(settings, kind)
    removed = []
    if fmriprep is not None:
        if settings.regressors:
            removed.append(f"the confounds {', '.join(settings.regressors)}")
        elif name != "none":
            removed.append(_STRATEGIES[name] if fmriprep else "the pipeline's nuisance regressors")
        removed += ["the global signal"] * settings.global_signal
    removed += ["a linear trend"] * settings.detrend
    removed += [f"cosines below {cutoff:.2g} Hz (a high-pass filter)"] * bool(cutoff)

    sentences = []
    if censored := _censored(settings, name, fmriprep):
        sentences.append(f"Censoring kept the time axis and took out {'; '.join(censored)}.")
    if settings.low_pass:
        sentences.append(
            f"Series and regressors were low-passed at {settings.low_pass:g} Hz (Butterworth, "
            f"order {BUTTERWORTH_ORDER}, both ways)."
        )
    if removed:
        sentences.append(f"One regression for each run removed {'; '.join(removed)}.")
    elif not settings.low_pass:
        sentences.append("No confound was regressed out and no filter was applied.")
    return " ".join(sentences)


def _censored(settings: SeriesSettings, name: str, fmriprep: bool | None) -> list[str]:
    censored = []
    if settings.dummy_scans:
        censored.append(f"the first {settings.dummy_scans} volumes of each run")
    elif settings.dummy_scans is None and fmriprep:
        censored.append("non-steady-state volumes")
    if fmriprep is False and name != "none":
        censored.append("the volumes that the pipeline marked as outliers")
    if limit := nuisance.displacement_limit(settings):
        censored.append(
            f"volumes with framewise displacement (Power et al., 2012) over {limit:g} mm"
        )
    if name == "scrubbing":
        censored += [f"volumes with standardised DVARS over {nuisance.SCRUB_DVARS:g}"] * bool(
            fmriprep
        )
        censored.append(f"remaining stretches of under {nuisance.SCRUB_STRETCH} volumes")
    return censored
