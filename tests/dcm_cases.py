"""Small DCMs, and a plain solver of the same equations to check them against."""

import itertools

import numpy as np
from scipy import integrate, stats

from bidsconn.models.dcm import Model
from bidsconn.timeseries import Event

PAIR = Model(
    ["X", "Y"], connections=["X -> Y"], drives=["go -> X"], modulations=["cue: X -> Y"], slices=8
)
PAIR_VALUES = {"X -> X": -0.6, "Y -> Y": -0.4, "X -> Y": 0.3, "go -> X": 0.05, "cue: X -> Y": 0.25}

PAIR_TOML = """
[dcm]
regions = ["X", "Y"]
connections = ["X -> Y"]
drives = ["go -> X"]
modulations = ["cue: X -> Y"]
slices = 8
starts = 2
"""


def blocks(seconds, run=0):
    """Blocks of 10 s every 26 s, every second one with the cue."""
    onsets = np.arange(4.0, seconds, 26.0).tolist()
    go = [Event("go", onset, 10.0, run=run) for onset in onsets]
    return go + [Event("cue", onset, 10.0, run=run) for onset in onsets[::2]]


def activity(model, values, events, end, extra=None):
    """Pieces (start, stop, dense solution) from solve_ivp. ``extra`` adds haemodynamic states."""
    count, index = len(model.regions), {name: i for i, name in enumerate(model.regions)}

    def rates(_, state, u):
        z, change = state[:count], np.zeros(count)
        signals = u | dict(zip(model.regions, z, strict=True))
        for name, value in values.items():
            factors, target = name.split(" -> ")
            change[index[target]] += value * np.prod([signals[f] for f in factors.split(": ")])
        return np.r_[change, extra[0](z, state[count:])] if extra else change

    edges = {0.0, end, *(t for e in events for t in (e.onset, e.onset + e.duration) if t < end)}
    state, pieces = np.r_[np.zeros(count), extra[1] if extra else []], []
    for start, stop in itertools.pairwise(sorted(edges)):
        on = [e for e in events if e.onset < (start + stop) / 2 < e.onset + e.duration]
        u = {name: sum(e.amplitude for e in on if e.trial_type == name) for name in model.inputs}
        solved = integrate.solve_ivp(
            rates, (start, stop), state, "DOP853", None, True, args=(u,), rtol=1e-11, atol=1e-13
        )
        state = solved.y[:, -1]
        pieces.append((start, stop, solved.sol))
    return pieces


def convolved(model, values, events, times):
    """The activity, convolved with SciPy's gamma densities by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    bold = np.zeros((len(times), len(model.regions)))
    for start, stop, solution in activity(model, values, events, times[-1]):
        cuts = [start, *times[(times > start) & (times < stop)], stop]
        for low, high in itertools.pairwise(cuts):
            at = (low + high) / 2 + nodes * (high - low) / 2
            lag = times[:, None] - at
            response = (stats.gamma.pdf(lag, 6) - stats.gamma.pdf(lag, 16) / 6) * 1.2
            bold += response * weights * (high - low) / 2 @ solution(at).T
    return bold


def ballooned(model, values, events, times):
    """The balloon model of Stephan et al. (2007), with SPM12's constants."""
    count = len(model.regions)

    def vessels(z, state):
        s, f, v, q = state.reshape(4, count)
        out = v ** (1 / 0.32)
        supply = f * (1 - 0.6 ** (1 / f)) / 0.4
        return np.r_[z - 0.64 * s - 0.32 * (f - 1), s, (f - out) / 2, (supply - out * q / v) / 2]

    rest = np.repeat([0.0, 1, 1, 1], count)
    pieces = activity(model, values, events, times[-1], (vessels, rest))
    states = np.array([next(sol(t) for _, stop, sol in pieces if t <= stop) for t in times])
    v, q = states[:, 3 * count : 4 * count], states[:, 4 * count :]
    return 4 * (4.3 * 40.3 * 0.4 * 0.04 * (1 - q) + 25 * 0.4 * 0.04 * (1 - q / v))
