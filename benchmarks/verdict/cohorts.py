"""Cohorts with a known network, whose regions differ in haemodynamic delay, gain and noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal, stats

_STEP, _BURN_IN = 0.25, 64.0  # seconds


@dataclass(frozen=True)
class Scanning:
    """How a network is driven and measured.

    Activity decays at 1 Hz, and is driven by white noise, or by 2 s bursts that come every
    ``pause`` seconds on average. Each region's response peaks between 4 and 6 s, give or take
    0.25 s in each subject. Its noise is between 0.23 and 0.7 of its signal. ``artefact`` is
    ``band-pass``, ``global signal``, ``film``, ``shared input``, ``spikes`` or nothing.
    """

    bursts: bool = True
    artefact: str = ""
    volumes: int = 300
    tr: float = 2.0
    pause: float = 15.0


def symmetric_network(rng: np.random.Generator) -> np.ndarray:
    """A ring, or a tree with extra links, of 5 to 10 regions; each link is equal both ways."""
    links = _links(rng) * rng.uniform(0.25, 0.45)
    weights = links * rng.uniform(0.8, 1.2, links.shape)
    weights += weights.T
    return weights * min(1, 0.8 / np.linalg.eigvalsh(weights).max())


def one_way_network(rng: np.random.Generator) -> np.ndarray:
    """The same links, each in one direction and with no loop. Weights are 0.4 to 0.8."""
    links = _links(rng)
    rank = rng.permutation(len(links))
    return ((links + links.T) * (rank[:, None] < rank)) * rng.uniform(0.4, 0.8, links.shape)


def _links(rng: np.random.Generator) -> np.ndarray:
    width = int(rng.integers(5, 11))
    links = np.zeros((width, width))
    if rng.random() < 1 / 3:
        links[np.arange(width), np.arange(1, width + 1) % width] = 1
    else:
        links[[rng.integers(region) for region in range(1, width)], np.arange(1, width)] = 1
        for _ in range(width // 4):
            links[tuple(rng.choice(width, 2, replace=False))] = 1
    return np.triu(np.maximum(links, links.T), 1)


def cohort(
    weights: np.ndarray,
    subjects: int,
    scanning: Scanning,
    rng: np.random.Generator,
    *,
    peaks: np.ndarray | None = None,
    noise: np.ndarray | None = None,
) -> np.ndarray:
    """(subjects, volumes, regions) series. Without ``peaks`` and ``noise`` they are drawn, each
    either from its whole range or from its two ends."""
    width, every = len(weights), round(scanning.tr / _STEP)
    steps = fft.next_fast_len(scanning.volumes * every + round(_BURN_IN / _STEP), real=True)
    peaks = 4 + 2 * _spread(rng, width) if peaks is None else peaks
    noise = 0.7 / 3 ** _spread(rng, width) if noise is None else noise
    drive = _drive((subjects, width, steps), scanning, rng)
    if scanning.artefact in ("film", "shared input"):
        people = 1 if scanning.artefact == "film" else subjects
        loading = rng.uniform(0.3, 1.0, (width, 1)) * rng.uniform(0.7, 1.3, (subjects, 1, 1))
        drive += loading * _drive((people, 1, steps), Scanning(), rng)

    frequency = 2j * np.pi * fft.rfftfreq(steps, _STEP)
    mixing = np.linalg.inv((1 + frequency[:, None, None]) * np.eye(width) - weights)
    activity = (fft.rfft(drive).transpose(2, 0, 1) @ mixing).transpose(1, 2, 0)
    shape = (peaks + rng.normal(0, 0.25, (subjects, width)))[..., None] + 1
    time = np.arange(0, 32, _STEP)
    response = stats.gamma.pdf(time, shape) - stats.gamma.pdf(time, shape + 10) / 6
    bold = fft.irfft(activity * fft.rfft(response, steps), steps)
    clean = stats.zscore(bold[..., -scanning.volumes * every :: every].mT, axis=1)
    series = _with_artefact(clean + noise * rng.standard_normal(clean.shape), scanning, rng)
    return series * rng.uniform(0.5, 2, width)


def _spread(rng: np.random.Generator, width: int) -> np.ndarray:
    share = rng.permutation(np.linspace(0, 1, width))
    return share if rng.random() < 0.5 else share.round()


def _drive(shape: tuple[int, ...], scanning: Scanning, rng: np.random.Generator) -> np.ndarray:
    """Inputs of equal power at low frequencies, whether they are bursts or noise."""
    if not scanning.bursts:
        return rng.standard_normal(shape)
    chance, length = _STEP / scanning.pause, round(2 / _STEP)
    onsets = ((rng.random(shape) < chance) - chance) / np.sqrt(chance)
    return signal.lfilter(np.ones(length) / length, 1, onsets)


def _with_artefact(series: np.ndarray, scanning: Scanning, rng: np.random.Generator) -> np.ndarray:
    subjects, volumes, width = series.shape
    if scanning.artefact == "band-pass":
        band = signal.butter(2, [0.01, 0.1], "bandpass", fs=1 / scanning.tr, output="sos")
        return signal.sosfiltfilt(band, series, axis=1)
    if scanning.artefact == "global signal":
        return _without_mean(series)
    if scanning.artefact == "spikes":
        moved = rng.random((subjects, volumes, 1)) < rng.uniform(0, 0.05, (subjects, 1, 1))
        pattern = rng.uniform(0.3, 1.5, width) * rng.choice([-1, 1])
        return series + moved * rng.uniform(2, 6, moved.shape) * pattern
    return series


def symmetric_brain(rng: np.random.Generator) -> np.ndarray:
    """20 to 60 regions round a circle. Links are equal both ways, and mostly join near ones."""
    width = int(rng.integers(20, 61))
    apart = np.abs(np.arange(width) - np.arange(width)[:, None])
    chance = np.exp((1 - np.minimum(apart, width - apart)) / rng.uniform(0.5, 4))
    weights = np.triu(rng.random(chance.shape) < chance, 1) * rng.uniform(0.3, 1, chance.shape)
    weights += weights.T
    return weights * rng.uniform(0.75, 0.95) / np.linalg.eigvalsh(weights).max()


def parts_of_a_brain(
    subjects: int, scanning: Scanning, rng: np.random.Generator, parts: int = 6
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The weights and series of 4 to 10 near regions of a symmetric brain that lost its mean."""
    weights = symmetric_brain(rng)
    series = _without_mean(stats.zscore(cohort(weights, subjects, scanning, rng), axis=1))
    for count in rng.integers(4, 11, parts):
        near = rng.choice(round(count * rng.uniform(1, 1.5)), count, replace=False)
        part = (rng.integers(len(weights)) + near) % len(weights)
        yield weights[np.ix_(part, part)], series[:, :, part]


def _without_mean(series: np.ndarray) -> np.ndarray:
    mean = stats.zscore(series.mean(axis=2, keepdims=True), axis=1)
    return series - mean * (mean * series).mean(axis=1, keepdims=True)
