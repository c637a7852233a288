"""The steps that pooled skew and the verdict share: read, clean, align, and find the links."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bidsconn._arrays import as_labels
from bidsconn.errors import Excluded, UsageError
from bidsconn.models.effective import varying
from bidsconn.models.skewness import phase
from bidsconn.models.skewness.adjacency import Flags
from bidsconn.models.skewness.alignment import Wave, pair_lags, wave_of
from bidsconn.models.skewness.cleaning import Run, clean_runs, noise_shares, without_shared_course
from bidsconn.models.skewness.links import Links, Search, find_links
from bidsconn.models.skewness.robust import Terms, moment_terms
from bidsconn.models.skewness.sample import Subject, subject_of
from bidsconn.timeseries import Array, TimeSeries

FEWEST_VOLUMES = 20

_PHASE_VALUES = 300_000  # enough to choose one phase shift for all


class Gathered(NamedTuple):
    """What is kept of the series: the usable subjects' scores, and everyone's cleaned runs.

    ``excluded`` says, by their numbers, why the others are of no use.
    """

    regions: tuple[str, ...]
    subjects: list[Subject]
    runs: list[list[Run]]
    excluded: dict[int, str]


def gather(members: Iterator[TimeSeries], *, scored: bool) -> Gathered:
    """Read the series once. Of a cohort, the runs and the scores take 4 bytes a value each."""
    first = list(itertools.islice(members, 2))
    found, alone = Gathered(first[0].regions, [], [], {}), scored and len(first) == 1
    for number, series in enumerate(itertools.chain(first, members)):
        try:
            kept = varying(series, volumes=FEWEST_VOLUMES)
        except Excluded as error:
            found.excluded[number] = str(error)
            found.runs.append([])
            continue
        found.runs.append([] if alone else clean_runs(kept, found.regions))
        if scored:
            found.subjects.append(subject_of(kept, found.regions, float if alone else np.float32))
    return found


def unit_numbers(clusters: Iterable[Hashable] | None, used: Flags) -> list[int]:
    """The number of each used subject's independent unit. One without a label is their own."""
    labels = as_labels(np.fromiter(range(len(used)) if clusters is None else clusters, object))
    if len(labels) != len(used):
        raise UsageError(f"clusters has {len(labels)} labels for {len(used)} subjects.")
    codes = pd.factorize(labels[used])[0]
    codes[codes < 0] = codes.max(initial=-1) + 1 + np.arange((codes < 0).sum())
    return list(codes.tolist())


class Aligned:
    """A cohort's waves and links. All but ``used`` is of the subjects who have a cleaned run.

    The runs that it is made from are used up, to halve the memory.

    Attributes
    ----------
    noise
        (subjects, regions) shares of variance.
    film
        Whether a course that the subjects share was taken out.
    shift
        The phase shift that was undone. Unless it is given, it is that of ``skewness``.
    lag, peak
        For each link, the seconds by which its second region follows, and the correlation then.
    """

    def __init__(
        self, cleaned: list[list[Run]], search: Search, shift: float | None = None
    ) -> None:
        self.used: Flags = np.array([bool(runs) for runs in cleaned])
        subjects = [runs for runs in cleaned if runs]
        if not subjects:
            raise Excluded(
                f"No subject has {FEWEST_VOLUMES} usable volumes of two regions that vary, in runs "
                "that are long enough to align."
            )
        cleaned.clear()
        self.noise: Array = noise_shares(subjects)
        self.film = without_shared_course(subjects)
        self._some = _spaced([max(own, key=lambda run: run.valid.sum()) for own in subjects])
        self.shift = self.skewness.shift if shift is None else shift
        self.waves: list[Wave] = [wave_of(subjects.pop(), self.shift) for _ in self.noise][::-1]
        self.search = search
        self.links: Links = find_links(self.waves, search)
        self.lag, self.peak = pair_lags(self.waves, self.links.pairs)

    @functools.cached_property
    def skewness(self) -> phase.Skewness:
        """That of the cleaned series, from the longest runs of evenly spaced subjects."""
        regions = [str(number) for number in range(self.noise.shape[1])]
        sample = []
        for run in self._some:
            values = np.where(run.values.any(axis=0), run.values, np.nan)
            series = TimeSeries.from_array(values, valid=run.valid).drop_missing()
            sample.append(subject_of(series, regions))
        return phase.measure(sample, len(regions), search=True)

    @functools.cached_property
    def terms(self) -> Terms:
        """Each subject's third moments on the links."""
        return moment_terms(self.waves, self.links.pairs, self.lag, self.peak)


def _spaced(runs: list[Run]) -> list[Run]:
    return runs[:: max(1, len(runs) * runs[0].values.size // _PHASE_VALUES)]
