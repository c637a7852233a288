"""Compile every kernel into the image, by taking a tiny study through every method."""

import json
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn.cli.app import main
from bidsconn.simulate import network_bold

SETTINGS = """
methods = ["correlation", "cdd", "granger", "usem", "skew", "dcm", "gimme", "esem"]
[esem]
paths = ["A -> B", "B -> A", "B -> C", "C -> D", "A -> D"]
min_pclose = 0
min_pgfi = 0
[dcm]
regions = ["A", "B"]
connections = ["A -> B"]
drives = ["go -> A"]
starts = 2
effort = 20
"""
VARIANTS = (
    [],
    ["--methods", "dcm", "--set", "dcm.hemodynamics=balloon", "--participant-label", "0"],
    ["--preset", "lee2019", "--methods", "cdd"],
    ["--preset", "rgimme", "--methods", "gimme"],
)


def write_study(folder: Path) -> None:
    weights = 0.7 * np.eye(4, k=1)
    for subject in range(6):
        func = folder / f"sub-{subject}" / "func"
        func.mkdir(parents=True)
        series = pd.DataFrame(network_bold(weights, volumes=100, tr=2, seed=subject))
        series.columns = list("ABCD")
        series.to_csv(func / f"sub-{subject}_task-a_timeseries.tsv", sep="\t", index=False)
    (folder / "task-a_timeseries.json").write_text(json.dumps({"RepetitionTime": 2}))
    (folder / "task-a_events.tsv").write_text(
        "onset\tduration\ttrial_type\n10\t20\tgo\n90\t20\tgo\n"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_study(scratch / "in")
        (scratch / "settings.toml").write_text(SETTINGS)
        common = ["--config", f"{name}/settings.toml", "--nprocs", "1", "--no-report"]
        for number, variant in enumerate(VARIANTS):
            for level in ("participant", "group"):
                if code := main([f"{name}/in", f"{name}/{number}", level, *common, *variant]):
                    sys.exit(code)
