"""Table 3 of James et al. (2009), from the path weights of their Table 4.

Their series are not published. The ten correlations of the five regions are recovered as those at
which our estimates of the five best models come closest to the 40 printed weights. No weight
depends on the correlation of HPC and MPF10, so the first model's AIC fixes that one. The other 39
figures of Table 3 do not enter the fit.
"""

import numpy as np
from scipy import optimize

from bidsconn.models.sem.exploratory import kernel
from bidsconn.models.sem.exploratory.base import Base
from bidsconn.models.sem.exploratory.scores import Problem, Rules, derived, figures, score
from bidsconn.models.sem.indices import pclose

REGIONS = ["HPC", "MACC24", "MPF10", "OFC11", "SCC25"]
OBSERVATIONS = 46 * 210

#: Table 4: each path's weight in the five models, 0 where a model lacks it.
WEIGHTS = {
    ("MACC24", "SCC25"): (0, 0, 0, -0.06, 0),
    ("MACC24", "OFC11"): (-0.32, -0.22, -0.23, -0.21, -0.30),
    ("MACC24", "MPF10"): (-0.67, 0, 0, 0, -0.69),
    ("SCC25", "MACC24"): (-0.15, -0.07, 0, 0, -0.15),
    ("SCC25", "OFC11"): (0.33, 0.36, 0.06, 0.36, 0.31),
    ("MPF10", "MACC24"): (0.76, 0.04, 0.04, 0.04, 0.79),
    ("OFC11", "SCC25"): (0, 0, 0.28, 0, 0),
    ("OFC11", "MPF10"): (0.27, 0.20, 0.20, 0.20, 0.28),
    ("OFC11", "HPC"): (0.27, 0.43, 0.39, 0.39, 0.03),
    ("HPC", "SCC25"): (-0.06, -0.11, 0, -0.10, 0.02),
    ("HPC", "OFC11"): (-0.22, -0.35, -0.35, -0.32, 0),
}
#: Table 3, by our column: its name in the paper, its decimals, and its value in the five models.
#: Our copy of the text has the AGFI of 0.99 upside down, as 66.0.
INDICES = {
    "rmsea": ("RMSEA", 3, (0.025, 0.034, 0.032, 0.034, 0.036)),
    "pclose": ("PCLOSE", 2, (1, 1, 1, 1, 1)),
    "srmr": ("SRMR", 3, (0.016, 0.023, 0.023, 0.023, 0.025)),
    "aic": ("AIC", 1, (68.77, 109.50, 110.63, 112.52, 118.06)),
    "agfi": ("AGFI", 2, (1, 0.99, 0.99, 0.99, 0.99)),
    "pgfi": ("PGFI", 2, (0.40, 0.47, 0.53, 0.47, 0.47)),
    "min_t": ("least path t", 2, (3.51, 3.88, 2.17, 3.44, 1.69)),
    "max_psi_t": ("greatest Psi t", 2, (68.07, 69.49, 69.49, 69.49, 69.49)),
}

BASE = Base.of(WEIGHTS, REGIONS)
PRINTED = np.array([WEIGHTS[pair] for pair in BASE.pairs]).T
MASKS = (PRINTED != 0) @ (1 << np.arange(len(BASE)))
_UPPER = np.triu_indices(len(REGIONS), 1)


def _problem(correlations: np.ndarray) -> Problem:
    matrix = np.eye(len(REGIONS))
    matrix[_UPPER] = matrix.T[_UPPER] = correlations
    return Problem(BASE, Rules(df="paper"), matrix, OBSERVATIONS)


def _implied_by_winner() -> np.ndarray:
    paths = np.zeros((len(REGIONS),) * 2)
    paths[BASE.targets, BASE.sources] = PRINTED[0]
    effects = np.linalg.inv(np.eye(len(REGIONS)) - paths)
    variances = np.linalg.solve(effects**2, np.ones(len(REGIONS)))
    return (effects * variances @ effects.T)[_UPPER]


def _figures(problem: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The five models' weights and indices, each at the optimum nearest to its printed weights."""
    status, beta, psi = np.zeros(5, np.int64), np.zeros(PRINTED.shape), np.zeros((5, len(REGIONS)))
    for i, held in enumerate(PRINTED != 0):
        ends = BASE.sources[held], BASE.targets[held]
        fit = kernel.refit(problem.correlation[None], *ends, PRINTED[i, held], 240)
        status[i], beta[i, held], psi[i] = (part[0] for part in fit[:3])
    columns = figures(BASE, MASKS, status, beta, psi, problem.correlation, OBSERVATIONS)
    columns |= derived(columns, len(REGIONS), OBSERVATIONS, problem.rules)
    return beta, columns | {"pclose": pclose(columns["chisq"], columns["df"], OBSERVATIONS - 1)}


def _gaps(correlations: np.ndarray) -> np.ndarray:
    beta, columns = _figures(_problem(correlations))
    return np.r_[(beta - PRINTED)[PRINTED != 0], columns["aic"][0] / INDICES["aic"][2][0] - 1]


def recovered() -> Problem:
    """The paper's correlations. Their AIC gives the size of one residual, and not its sign."""
    start = _implied_by_winner()
    start[1] -= 0.06  # HPC with MPF10; the other sign moves SRMR by up to 0.001, and nothing else
    return _problem(optimize.least_squares(_gaps, start, jac="3-point").x)


def table_3() -> tuple[float, dict[str, np.ndarray]]:
    """The greatest gap between our weights and the printed ones, and our indices."""
    beta, columns = _figures(recovered())
    return float(np.abs(beta - PRINTED).max()), columns


def rows() -> list[tuple[str, str, str]]:
    """Each index of Table 3 for the five best models, in the paper's order."""
    gap, ours = table_3()
    searched = score(recovered(), MASKS)

    def spelled(values, decimals):
        return ", ".join(f"{value:.{decimals}f}" for value in values)

    return [
        ("the 40 weights of Table 4", "two decimals", f"all within {gap:.3f}"),
        *(
            (name, spelled(theirs, decimals), spelled(ours[column], decimals))
            for column, (name, decimals, theirs) in INDICES.items()
        ),
        ("AIC at the best optimum that our search finds", "", spelled(searched["aic"], 1)),
    ]
