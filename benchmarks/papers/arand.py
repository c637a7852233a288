"""Arand et al. (2015): the mean interval width (mCI) of the attention models, by design."""

import math
import tempfile
from pathlib import Path

from bidsconn.derivatives.tables import read_table
from bidsconn.methods.dcm.plan.read import read_plan
from bidsconn.methods.dcm.plan.run import run_plan

DRAWS = 5

#: What is varied, the example, its factor and level, and the paper's mCI from its one noise draw.
CASES = (
    ("TR 1 s", "forward", {"tr": 1.0}, "0.22"),
    ("TR 2 s", "forward", {"tr": 2.0}, "0.29"),
    ("as scanned: TR 3.22 s, 360 volumes, SNR 3.2", "forward", {}, "0.61"),
    ("TR 6.44 s", "forward", {"tr": 6.44}, "infinite"),
    ("180 volumes", "forward", {"volumes": 180}, "infinite"),
    ("270 volumes", "forward", {"volumes": 270}, "finite"),
    ("epochs of 1 s", "forward", {"epoch": 1.0}, "0.32"),
    ("epochs of 3 s", "forward", {"epoch": 3.0}, "0.22"),
    ("SNR 1", "forward", {"snr": 1.0}, "infinite"),
    ("the backward model, as scanned", "backward", {}, "0.65"),
)


def scenarios(example: str) -> list[dict]:
    """The rows of ``dcm-plan`` for an example's cases: the stated design first."""
    varied = [change for _, own, change, _ in CASES if own == example]
    sweep = {
        f"sweep.{factor}": tuple(change[factor] for change in varied if factor in change)
        for factor in ("tr", "volumes", "epoch", "snr")
    }
    plan = read_plan(f"attention-{example}", sweep | {"sweep.draws": DRAWS})
    with tempfile.TemporaryDirectory() as folder:
        run_plan(plan, Path(folder), report=False)
        return read_table(Path(folder) / "scenarios.tsv").to_dict("records")


def width(mci: float) -> str:
    """An mCI as the paper gives it."""
    return f"{mci:.2f}" if math.isfinite(mci) else "infinite"


def rows() -> list[tuple[str, str, str]]:
    """Ours: on the signal alone, then the median of the noise draws and how many are finite."""
    found, table = {example: scenarios(example) for example in ("forward", "backward")}, []
    for what, example, change, theirs in CASES:
        wanted = change | {"varied": next(iter(change), "stated")}
        row = next(row for row in found[example] if wanted.items() <= row.items())
        finite = round(row["share_identifiable"] * DRAWS)
        draws = f"median {width(row['mci'])}, finite in {finite} of {DRAWS}"
        table.append((f"mCI, {what}", theirs, f"{width(row['mci_expected'])} ({draws})"))
    return table
