"""Lee and Kim (2019), Tables 1 and 2: the error of the direction difference in their simulations.

Each of the paper's figures comes from one simulated series, so ours are medians over seeds.
"""

import numpy as np

from bidsconn.models import cdd
from bidsconn.simulate import lee_copula, lee_var

SEEDS = range(40)
PRESET = {"transform": "interpolated", "interval": "subsample_mean", "replicates": 100}
MINUTES = (5, 10, 15, 20, 25, 30)
#: Table 1's RMSE for each beta, by minutes. Its bias is at most 0.0033, so its SD is nearly this.
TABLE_1 = {
    0.1: (0.0037, 0.0091, 0.0044, 0.0040, 0.0035, 0.0026),
    0.2: (0.0168, 0.0139, 0.0063, 0.0054, 0.0063, 0.0077),
    0.3: (0.0202, 0.0134, 0.0126, 0.0105, 0.0104, 0.0085),
    0.4: (0.0179, 0.0155, 0.0115, 0.0120, 0.0097, 0.0101),
    0.5: (0.0282, 0.0181, 0.0155, 0.0119, 0.0108, 0.0111),
}
#: Table 2: correlation, rho2 of 1 -> 2 and 2 -> 1, delta, bias, SD, RMSE; and the direction found.
TABLE_2 = {
    "independent": ((-0.01, 0.000, 0.000, 0.0001, 0.0000, 0.0003, 0.0003), "1 -> 2"),
    "symmetric": ((0.42, 0.160, 0.160, 0.0001, -0.0002, 0.0044, 0.0044), "none"),
    "asymmetric": ((0.42, 0.153, 0.161, -0.0087, 0.0004, 0.0050, 0.0050), "2 -> 1"),
}


def figures(values, digits=4):
    return ", ".join(f"{round(value, digits) + 0:.{digits}f}" for value in values)


def errors(fit):
    return [fit.delta_bias[0, 1], fit.delta_sd[0, 1], fit.delta_rmse[0, 1]]


def directions(fits):
    forward, backward = (int(sum(fit.favoured[at] for fit in fits)) for at in ((0, 1), (1, 0)))
    return f"2 -> 1 in {backward} of {len(fits)} seeds, 1 -> 2 in {forward}"


def table_1():
    biases = []
    for beta, printed in TABLE_1.items():
        found = np.array(
            [
                [
                    errors(cdd(lee_copula(beta=beta, minutes=t, seed=s), **PRESET))
                    for s in SEEDS[:10]
                ]
                for t in MINUTES
            ]
        )
        biases.append(np.abs(found[..., 0]).max(axis=0))
        ours = np.median(found[..., 2], axis=1)
        yield f"Table 1, beta {beta}: RMSE at 5, 10, ... 30 min", figures(printed), figures(ours)
    yield "Table 1: largest absolute bias", "0.0033", figures([np.median(np.max(biases, axis=0))])


def table_2():
    for noise, (printed, direction) in TABLE_2.items():
        series = [lee_var(noise, steps=10_000, every=5, seed=seed)[:, :2] for seed in SEEDS]
        fits = [cdd(x, **PRESET) for x in series]
        ours = np.median(
            [
                [np.corrcoef(x.T)[0, 1], f.rho2[0, 1], f.rho2[1, 0], f.delta[0, 1], *errors(f)]
                for x, f in zip(series, fits, strict=True)
            ],
            axis=0,
        )
        what = f"Table 2, {noise}"
        yield f"{what}: r, rho2 both ways", figures(printed[:3], 3), figures(ours[:3], 3)
        yield f"{what}: delta, bias, SD, RMSE", figures(printed[3:]), figures(ours[3:])
        yield f"{what}: the authors' interval", direction, directions(fits)
        yield f"{what}: our default interval", "", directions([cdd(x) for x in series])


def rows() -> list[tuple[str, str, str]]:
    """What, the paper's figure, and ours."""
    return [*table_1(), *table_2()]
