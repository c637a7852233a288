"""Real series whose regions are made slower or noisier: no supported arrow may turn round."""

from collections.abc import Iterator

import numpy as np
from scipy import fft


def delayed(series: np.ndarray, regions: np.ndarray, seconds: float, tr: float) -> np.ndarray:
    """(subjects, volumes, regions) series with the flagged regions later by ``seconds``."""
    mirrored = np.concatenate([series, series[:, ::-1]], axis=1)
    turn = np.exp(-2j * np.pi * np.outer(fft.rfftfreq(mirrored.shape[1], tr), regions * seconds))
    return fft.irfft(fft.rfft(mirrored, axis=1) * turn, axis=1)[:, : series.shape[1]]


def noisier(series: np.ndarray, regions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The series with the flagged regions' noise doubled, or more.

    All that the other regions do not predict is taken for noise. Three times its variance is added,
    with its own spectrum, so a band-passed series stays so.
    """
    centred = series - series.mean(axis=1, keepdims=True)
    precision = np.linalg.pinv(centred.mT @ centred, hermitian=True)
    own = fft.rfft(centred @ precision / precision.diagonal(0, 1, 2)[:, None], axis=1)
    noise = fft.irfft(own * np.exp(2j * np.pi * rng.random(own.shape)), series.shape[1], axis=1)
    return series + np.sqrt(3) * noise * regions


def disturbed(
    series: np.ndarray, tr: float, draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """For each draw, a random half of the regions and then the other, delayed and then noisier."""
    for _ in range(draws):
        half = rng.permutation(series.shape[2]) % 2 == 0
        for regions in (half, ~half):
            yield delayed(series, regions, 1.0, tr)
            yield noisier(series, regions, rng)
