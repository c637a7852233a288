"""DCM: the time for all profiles, one fit beside plain SciPy, and the growth to 8 regions."""

from benchmarks.timing import cpu_seconds, show_ratio  # isort: skip

import itertools
from functools import partial

import numpy as np
from scipy import integrate, optimize

from bidsconn.methods.dcm.plan.read import read_plan
from bidsconn.models import dcm, hrf
from bidsconn.models.dcm.descent import minimise
from bidsconn.models.dcm.design import typical_values, with_noise
from bidsconn.models.dcm.identify import pose
from bidsconn.timeseries import Array, TimeSeries

PLAN = read_plan("attention-forward")
MODEL, DESIGN = PLAN.models["full"], PLAN.design


def noisy(model: dcm.Model, values: dict[str, float]) -> tuple[TimeSeries, Array]:
    """A model's series under the attention design, and their noise."""
    signal = DESIGN.signal(model, values, DESIGN.scan)
    sd = signal.values.std(axis=0) / DESIGN.scan.snr
    return with_noise(signal, sd, 0.0, 0), sd


def plain_fit(series: TimeSeries, sd: Array, start: Array) -> Array:
    """The forward model with solve_ivp between input changes, and finite differences."""
    tick = DESIGN.scan.tr / MODEL.slices
    times = np.arange(DESIGN.scan.volumes * MODEL.slices + 1) * tick
    inputs = np.zeros((len(times), 3))
    for event in series.events:
        on, off = round(event.onset / tick), round((event.onset + event.duration) / tick)
        inputs[on:off, MODEL.inputs.index(event.trial_type)] = 1
    cuts = np.unique(
        [0, *(np.flatnonzero(np.diff(inputs, axis=0).any(axis=1)) + 1), len(times) - 1]
    )
    response = hrf.double_gamma(np.arange(0, hrf.LENGTH, tick)) * tick

    def residuals(p: Array) -> Array:
        z = np.zeros((len(times), 3))
        for first, last in itertools.pairwise(cuts):
            photic, motion, attention = inputs[first]
            forward = p[3] + p[8] * motion + p[9] * attention
            a = np.array([[p[0], p[4], 0], [forward, p[1], p[6]], [0, p[5], p[2]]])
            c, at = np.array([p[7] * photic, 0, 0]), times[first : last + 1]
            z[first : last + 1] = integrate.solve_ivp(
                lambda _, y, a=a, c=c: a @ y + c,
                at[[0, -1]],
                z[first],
                t_eval=at,
                rtol=1e-6,
                atol=1e-9,
            ).y.T
        bold = np.column_stack([np.convolve(own, response)[: len(times) - 1] for own in z.T])
        misfit = series.values - bold[:: MODEL.slices]
        return ((misfit - misfit.mean(axis=0)) / sd).ravel()

    return optimize.least_squares(residuals, start, method="lm", ftol=1e-6).x


def our_fit(series: TimeSeries, sd: Array, start: Array) -> Array:
    """One descent, with its set-up, to the same relative tolerance."""
    problem, _ = pose(series, MODEL, {}, 0.0, sd)
    point = problem.at(start / problem.units)
    return minimise(problem, point, tolerance=1e-6 * series.values.size).x * problem.units


def chain(count: int) -> dcm.Model:
    """The forward model, with more regions linked both ways behind the third."""
    regions = [f"R{k}" for k in range(count)]
    links = [f"{a} -> {b}" for pair in itertools.pairwise(regions) for a, b in (pair, pair[::-1])]
    # A second drive keeps the far end of the chain from being a mere echo.
    drives = ["Photic -> R0", *(f"Attention -> {name}" for name in regions[3::2])]
    modulations = ["Motion: R0 -> R1", "Attention: R0 -> R1"]
    return dcm.Model(regions, connections=links, drives=drives, modulations=modulations)


def main() -> None:
    truth = {name: PLAN.settings.design.values[name] for name in MODEL.parameters}
    series, sd = noisy(MODEL, truth)
    seconds = cpu_seconds(partial(dcm.fit, series, MODEL), repeats=1)
    verdict = "met" if seconds <= 10 else "MISSED"
    print(f"8 starts and all 10 profiles, 360 volumes: {seconds:.2f} s (target 10 s: {verdict})")

    # A start near the truth, as in the paper: from further away the plain fit diverges.
    start = 1.2 * np.array(list(truth.values()))
    found: list[Array] = []
    peer = cpu_seconds(lambda: found.append(plain_fit(series, sd, start)), repeats=1, warm_up=False)
    ours = cpu_seconds(lambda: found.append(our_fit(series, sd, start)))
    show_ratio("One fit", ours=ours, peer=peer, peer_name="solve_ivp and least_squares", target=200)
    print(f"Largest difference between their estimates: {np.abs(found[0] - found[1]).max():.1e}")

    for count in (3, 5, 8):
        model = chain(count)
        series, sd = noisy(model, typical_values(model, {}, DESIGN))
        fits: list[dcm.Fit] = []
        work = partial(dcm.fit, series, model, starts=2)
        seconds = cpu_seconds(lambda w=work, f=fits: f.append(w()), repeats=1, warm_up=False)
        known = sum(p.identifiability == "identifiable" for p in fits[0].profiles.values())
        print(
            f"{count} regions, 2 starts, {len(model.parameters)} profiles ({known} identifiable): "
            f"{seconds:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
