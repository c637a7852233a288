"""SPM's stored answers, restated in our terms."""

import itertools
import re

import numpy as np

from bidsconn.models.bayesian import Posterior
from bidsconn.models.dcm import Model
from bidsconn.timeseries import Event, TimeSeries

_SPECTRAL = {
    "a0": "fluctuation amplitude",
    "a1": "fluctuation exponent",
    "b0": "common noise amplitude",
    "b1": "noise exponent",
}


def load(shared, name):
    with np.load(shared / "reference" / "spm" / f"{name}.npz") as file:
        return dict(file)


def our_names(case):
    """SPM's parameter names as ours, in SPM's order."""
    regions, inputs = case["regions"].tolist(), case.get("inputs", np.array([])).tolist()
    forms = {
        "A": lambda i, j: f"{regions[j]} -> {regions[i]}",
        "B": lambda i, j, k: f"{inputs[k]}: {regions[j]} -> {regions[i]}",
        "C": lambda i, k: f"{inputs[k]} -> {regions[i]}",
        "transit": lambda i: f"transit: {regions[i]}",
        "c": lambda i: f"noise amplitude: {regions[i]}",
    }
    return [
        forms[name.split("[")[0]](*map(int, re.findall(r"\d+", name)))
        if "[" in name
        else _SPECTRAL.get(name, name)
        for name in case["names"].tolist()
    ]


def places(case, names):
    """Where SPM's vectors hold our parameters."""
    theirs = our_names(case)
    return [theirs.index(name) for name in names]


def task_problem(case):
    """The model and the series of a task file."""
    on = zip(our_names(case), case["names"], case["prior_var"], strict=True)
    named = [(ours, theirs[0]) for ours, theirs, variance in on if variance]
    tick, events = float(case["u_dt"]), []
    model = Model(
        case["regions"].tolist(),
        connections=[name for name, matrix in named if matrix == "A"],
        modulations=[name for name, matrix in named if matrix == "B"],
        drives=[name for name, matrix in named if matrix == "C"],
        slices=16,
        delay=float(case["delays"][0]),
        centre=bool(case["centre"]),
    )
    for name, course in zip(case["inputs"].tolist(), case["u"].T, strict=True):
        course = course - course.min()
        cuts = np.flatnonzero(np.diff(course, prepend=-1, append=-1))
        for start, end in itertools.pairwise(cuts):
            if course[start]:
                events.append(Event(name, start * tick, (end - start) * tick, course[start]))
    tr = float(case["tr"])
    return model, TimeSeries.from_array(case["y"], regions=model.regions, tr=tr, events=events)


def first_level(case):
    """The subjects' posteriors of a PEB file, with parameters named by their place."""
    names = tuple(map(str, range(len(case["first_prior_mean"]))))
    prior = case["first_prior_mean"], np.diag(case["first_prior_var"])
    fits = zip(case["first_Ep"], case["first_Cp"], case["first_F"], strict=True)
    return [Posterior(names, mean, covariance, *prior, energy) for mean, covariance, energy in fits]
