"""Zhang et al. (2016), Tables 1 and 2: 100 series of 1,000 volumes at each of 20 strengths.

The paper's column holds what its text says of the tables and of the figures beside them.
"""

import numpy as np
import pandas as pd

from bidsconn.models import granger
from bidsconn.simulate import zhang_model

RUNS, VOLUMES, STRENGTHS = 100, 1000, range(1, 21)
#: The permutation test is the slow part, and is run at these strengths.
PERMUTED = {"1": (1, 20), "2": (1, 6, 8, 10, 20)}


def _fit(model: str, k: int, run: int) -> dict[str, float]:
    series = zhang_model(model, k=k, volumes=VOLUMES, seed=10_000 * int(model) + RUNS * k + run)
    permutations = 199 * (k in PERMUTED[model])
    found = granger(series, order="aicc-zhang", max_order=10, permutations=permutations, seed=run)
    row = {"k": k, "aicc": found.order, "bic": found.criteria["bic"].argmin() + 1}
    for name, pair in {"xy": (0, 1), "yx": (1, 0)}.items():
        row[f"causality_{name}"] = found.causality[pair]
        row[f"path_{name}"] = found.paths.coefficient[pair]
        row[f"significant_{name}"] = found.paths.p[pair] <= 0.05
    return row


def _table(model: str) -> pd.DataFrame:
    return pd.DataFrame(_fit(model, k, run) for k in STRENGTHS for run in range(RUNS))


def _span(values: pd.Series) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _at(values: pd.Series, strengths: tuple[int, ...], form: str = ".2f") -> str:
    return ", ".join(f"{values[k]:{form}}" for k in strengths)


def _positive(table: pd.DataFrame) -> str:
    paths = table[["path_xy", "path_yx"]].to_numpy()
    return f"{np.sum(paths > 0)} and {np.sum(paths < 0)}"


def _first_model() -> list[tuple[str, str, str]]:
    table = _table("1")
    mean = table.groupby("k").mean()
    lines = {name: np.polyfit(mean.index, mean[f"path_{name}"], 1) for name in ("xy", "yx")}
    line = {name: f"{start:.3f} {slope:+.3f} k" for name, (slope, start) in lines.items()}
    return [
        ("Table 1: mean order by AICc, over k", "at least 3", _span(mean["aicc"])),
        ("Table 1: mean order by BIC, over k", "at least 3", _span(mean["bic"])),
        ("Table 1: order-1 coefficient x → y", "0.186 +0.005 k", line["xy"]),
        ("Table 1: order-1 coefficient y → x", "-0.071 -0.011 k", line["yx"]),
        ("Table 1: positive and negative coefficients", "opposite signs", _positive(table)),
        (
            "Fig. 6: significant x → y; y → x, at k = 1, 20",
            "more as k grows",
            "; ".join(_at(mean[f"significant_{n}"], PERMUTED["1"], ".0%") for n in lines),
        ),
    ]


def _second_model() -> list[tuple[str, str, str]]:
    table = _table("2")
    mean, ends = table.groupby("k").mean(), (1, 10, 20)
    return [
        ("Table 2: mean order by AICc, over k", "3 is the true order", _span(mean["aicc"])),
        ("Table 2: mean order by BIC, over k", "3 is the true order", _span(mean["bic"])),
        ("Table 2: x → y at k = 1, 10, 20", "negative to positive", _at(mean["path_xy"], ends)),
        ("Table 2: y → x at k = 1, 10, 20", "positive to negative", _at(mean["path_yx"], ends)),
        ("Table 2: positive and negative coefficients", "more positive", _positive(table)),
        ("Fig. 8: causality y → x at k = 1, 10, 20", "rises", _at(mean["causality_yx"], ends)),
        (
            "Fig. 9: significant x → y; y → x, at k = 1, 6, 8, 10, 20",
            "few at medium k",
            "; ".join(_at(mean[f"significant_{n}"], PERMUTED["2"], ".0%") for n in ("xy", "yx")),
        ),
    ]


def rows() -> list[tuple[str, str, str]]:
    """What is compared, the paper's result, and ours."""
    return [*_first_model(), *_second_model()]
