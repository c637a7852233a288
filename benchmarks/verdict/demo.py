"""Whether the demo comes out right."""

from pathlib import Path

import pandas as pd


def faults(output: Path) -> list[str]:
    """What is wrong in the demo's output folder.

    It is right when every edge that all subjects have is supported, no other arrow is but the
    planted one, and the planted pair is the strongest effect and passes the study-wide FDR.
    """
    verdict, truth, findings = (
        pd.read_csv(next(output.glob(f"group/*_desc-{tail}.tsv")), sep="\t")
        for tail in ("verdict_edges", "truth_edges", "findings_summary")
    )
    *shared, planted = truth.itertuples(index=False, name=None)
    arrows = verdict.query("grade == 'supported'")[["source", "target"]]
    supported = set(arrows.itertuples(index=False, name=None))
    best = findings.dropna(subset="source").query("test == 'glm' and p_study < 0.05")[:1]
    return [
        *(f"missed {a} -> {b}" for a, b in set(shared) - supported),
        *(f"false {a} -> {b}" for a, b in supported - {*shared, planted}),
        *["missed the planted effect"] * ({*best["source"], *best["target"]} != set(planted)),
    ]
