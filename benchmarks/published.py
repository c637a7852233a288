"""Readers for the published data that the scoreboard uses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import io

#: AAL numbers, left and right: medial superior frontal, anterior and posterior cingulate,
#: hippocampus, angular gyrus, precuneus and middle temporal gyrus.
DEFAULT_MODE = (23, 24, 31, 32, 35, 36, 37, 38, 65, 66, 67, 68, 85, 86)

#: Repetition times in seconds. NetSim's is 3 unless it is listed.
RESTING_TR, _FEEDBACKS_TR, _NETSIM_TR = 2.5, 1.2, {"sim19": 0.25, "sim20": 0.25}

_TRUTH = ".ground.truth.graph.txt"


@dataclass(frozen=True, eq=False)
class Simulation:
    """(subjects, volumes, regions) ``series``, and (subjects, source, target) flags of ``truth``.

    ``pooled`` subjects at a time make a group.
    """

    name: str
    series: np.ndarray
    truth: np.ndarray
    pooled: int
    tr: float | None = None


def netsim(folder: Path, start: str = "sim") -> Iterator[Simulation]:
    """Smith et al. (2011): ``sim*.npz`` or ``sim*.mat`` with ``ts`` and ``net``, all pooled."""
    for path in sorted([*folder.rglob(f"{start}*.npz"), *folder.rglob(f"{start}*.mat")]):
        content = np.load(path) if path.suffix == ".npz" else io.loadmat(path)
        if "ts" not in content or "net" not in content:
            raise SystemExit(f"{path} lacks the arrays ts and net. Move it out of the folder.")
        subjects, width, _ = content["net"].shape
        series = content["ts"].reshape(subjects, -1, width).astype(float)
        truth = (content["net"] != 0) & ~np.eye(width, dtype=bool)
        yield Simulation(path.stem, series, truth, subjects, _NETSIM_TR.get(path.stem, 3.0))


def feedbacks(folder: Path) -> Iterator[Simulation]:
    """Sanchez-Romero et al. (2019): Tetrad graphs with their data sets, pooled ten at a time."""
    for graph in sorted(folder.rglob(f"*{_TRUTH}")):
        name = graph.name.removesuffix(_TRUTH)
        paths = sorted(folder.rglob(f"*.{name}.continuous.txt"))
        if not paths:
            raise SystemExit(f"{graph} has no data sets named *.{name}.continuous.txt in {folder}.")
        regions = paths[0].read_text().partition("\n")[0].split()
        truth = np.zeros((len(paths), len(regions), len(regions)), bool)
        for source, target in re.findall(r"(\S+) --> (\S+)", graph.read_text()):
            truth[:, regions.index(source), regions.index(target)] = True
        series = np.array([np.loadtxt(path, skiprows=1) for path in paths])
        yield Simulation(name, series, truth, 10, _FEEDBACKS_TR)


def resting(folder: Path) -> list[np.ndarray]:
    """Schirmer et al. (2021): each child's (volumes, regions) default-mode series."""
    paths = sorted(folder.rglob("timeseries_aal.csv"))
    return [np.loadtxt(path, delimiter=",")[np.subtract(DEFAULT_MODE, 1)].T for path in paths]
