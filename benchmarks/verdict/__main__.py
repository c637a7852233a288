"""``python -m benchmarks.verdict [PART ...]``; ``--help`` names the parts."""

from benchmarks.timing import SHARED, cpu_seconds  # isort: skip

import argparse
import contextlib
import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import published
from benchmarks.biobank import write_brains
from benchmarks.scoreboard import show
from benchmarks.verdict import cohorts, demo, real
from benchmarks.verdict.scoring import tally
from bidsconn.cli import app, tools
from bidsconn.models import verdict
from bidsconn.workflow.demo import run_demo

DATA = SHARED / "data"
ARTEFACTS = ("", "band-pass", "global signal", "film", "shared input", "spikes")

#: The design saw only seeds under 100.
FIRST_SEED = 1000


def _counts(network, scanning: cohorts.Scanning, subjects: int, seeds: int, **stated) -> pd.Series:
    total = 0
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        rng = np.random.default_rng([seed, subjects, ARTEFACTS.index(scanning.artefact)])
        weights = network(rng)
        series = cohorts.cohort(weights, subjects, scanning, rng)
        total += tally(verdict(series, tr=scanning.tr, **stated), weights)
    return total


def _share(counts: pd.Series, part: str, whole: str) -> str:
    return f"{100 * counts[part] / max(counts[whole], 1):.1f}% of {counts[whole]}"


def simulated(seeds: int) -> None:
    """A new network for each seed; half as many seeds with 150 subjects."""
    sizes = {30: seeds, 150: -(-seeds // 2)}
    rows = {
        artefact or "nothing else": {
            f"{'bursts' if bursts else 'Gaussian'}, {subjects}": _share(
                _counts(cohorts.symmetric_network, cohorts.Scanning(bursts, artefact), subjects, n),
                "supported",
                "links",
            )
            for bursts in (False, True)
            for subjects, n in sizes.items()
        }
        for artefact in ARTEFACTS
    }
    show("Symmetric networks: links that are supported", pd.DataFrame(rows).T)
    rows = {}
    kept = {"global_signal": False}
    for bursts, artefact, stated in [
        (True, "", {}),
        (False, "", {}),
        (False, "", kept),
        *((True, name, {}) for name in ARTEFACTS[1:]),
    ]:
        for subjects in (30, 150) if not artefact else (30,):
            scanning = cohorts.Scanning(bursts, artefact)
            counts = _counts(cohorts.one_way_network, scanning, subjects, sizes[subjects], **stated)
            name = ", ".join(filter(None, ["bursts" if bursts else "Gaussian", artefact]))
            name += ", known to have the global signal" * bool(stated)
            rows[f"{name}, {subjects}"] = {
                "right": _share(counts, "right", "one-way"),
                "reversed": _share(counts, "reversed", "one-way"),
                "into a collider: right": _share(
                    counts, "right into a collider", "into a collider"
                ),
                "precision": _share(counts, "right", "supported"),
            }
    show("One-way networks", pd.DataFrame(rows).T)


def unseen(seeds: int) -> None:
    """Six parts of each seed's symmetric brain, whose mean was regressed out; 30 subjects."""
    statements = {"wrongly said to be kept": False, "not known": None, "stated": True}
    rows = {}
    for name, scanning in {
        "Gaussian": cohorts.Scanning(False),
        "Gaussian, shared input": cohorts.Scanning(False, "shared input"),
        "bursts": cohorts.Scanning(),
    }.items():
        counts = dict.fromkeys(statements, 0)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            for weights, series in cohorts.parts_of_a_brain(
                30, scanning, np.random.default_rng(seed)
            ):
                for said, stated in statements.items():
                    counts[said] += tally(verdict(series, tr=2, global_signal=stated), weights)
        rows[name] = {said: _share(own, "supported", "links") for said, own in counts.items()}
    show("A removed global signal: links that are supported", pd.DataFrame(rows).T)


def on_published(_: int) -> None:
    """NetSim and DGM pool 50 subjects, Feedbacks 10 at a time. A two-way edge counts as wrong."""
    counts: dict[str, pd.Series] = {}
    for title, tr, simulations in (
        ("NetSim", 3.0, published.netsim(DATA / "netsim")),
        ("Feedbacks", 1.2, published.feedbacks(DATA / "feedbacks")),
        ("DGM offsets", 2.0, published.netsim(DATA / "dgm_offsets", "offset")),
    ):
        for one in simulations:
            for start in range(0, len(one.series), one.pooled):
                part = slice(start, start + one.pooled)
                found = verdict(one.series[part], tr=0.25 if one.name == "sim19" else tr)
                for name in (title, *["NetSim 22 alone"] * (one.name == "sim22")):
                    counts[name] = counts.get(name, 0) + tally(found, one.truth[part].mean(0) > 0.5)
    rows = {
        name: {
            "precision": _share(own, "right", "supported"),
            "recall": _share(own, "right", "one-way"),
            "reversed": own["reversed"],
        }
        for name, own in counts.items()
    }
    show("Published simulations", pd.DataFrame(rows).T)


def on_real(_: int) -> None:
    """Every region of each cohort, as it is and disturbed in 8 ways."""
    rows = {}
    for name in ("hcp_aal2", "qtab_film"):
        content = np.load(DATA / name / "series.npz")
        series, tr, families = content["ts"].astype(float), float(content["tr"]), None
        if (path := DATA / name / "participants.tsv").exists():
            families = pd.read_csv(path, sep="\t", index_col=0).loc[
                content["subjects"], "family_id"
            ]
        plain = verdict(series, tr=tr, clusters=families)
        changed = real.disturbed(series, tr, 2, np.random.default_rng(FIRST_SEED))
        arrows = [verdict(each, tr=tr, clusters=families).supported for each in changed]
        ever = np.any([plain.supported, *arrows], axis=0)
        rows[name] = {
            "links": len(plain.edges),
            "supported": plain.supported.sum(),
            "in any of the 9": ever.sum(),
            "in both directions": (ever & ever.T).sum() // 2,
        }
        print(name, *plain.summary, plain.edges.query("grade == 'supported'").to_string(), sep="\n")
    show("Real cohorts", pd.DataFrame(rows).T)


def _quietly(main, *words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main([*map(str, words), "--nprocs", "1"]) == 0


def of_demo(seeds: int) -> None:
    """From the images, with ``correlation``: what is supported does not depend on the methods."""
    right = 0
    for seed in range(2 * FIRST_SEED, 2 * FIRST_SEED + seeds):  # others set the scans' length
        with tempfile.TemporaryDirectory() as folder:
            given = {"seed": seed, "methods": ("correlation",), "nprocs": 1, "no_report": True}
            assert run_demo(Path(folder), given) == 0
            faults = demo.faults(Path(folder, "output"))
        right += not faults
        print(f"seed {seed}: {'; '.join(faults) or 'right'}", flush=True)
    print(f"The demo is right for {right} of {seeds} seeds.")


def its_time(_: int) -> None:
    """The demo's group level with and without the verdict, with no report."""
    with tempfile.TemporaryDirectory() as folder:
        _quietly(tools.main, "demo", folder)
        design = ("--factors", "group", "--covariates", "age")
        _added("Demo", Path(folder, "study"), Path(folder, "output"), *design)


def whole_brain(_: int) -> None:
    """The same for 10 subjects of 360 regions, with the default methods and no design."""
    with tempfile.TemporaryDirectory() as folder:
        paths = write_brains(Path(folder, "study"), 10), Path(folder, "output")
        _quietly(app.main, *paths, "participant", "--no-report", "--nprocs", "1")
        _added("360 regions", *paths, repeats=2)


def _added(what: str, study: Path, output: Path, *design: str, repeats: int = 3) -> None:
    group = (
        study,
        output,
        "group",
        "--overwrite",
        "--no-report",
        "--nprocs",
        "1",
        *design,
        "--set",
    )
    jobs = [partial(_quietly, app.main, *group, f"group.verdict={on}") for on in ("true", "false")]
    # They take turns, so that a change in the machine's load meets both.
    rounds = [[cpu_seconds(job, repeats=1, warm_up=False) for job in jobs] for _ in range(repeats)]
    with_it, without = np.min(rounds, axis=0)
    print(f"{what}: {without:.2f} s; the verdict adds {with_it / without - 1:.0%} (target 25%).")


PARTS = {
    "simulated": simulated,
    "unseen": unseen,
    "published": on_published,
    "real": on_real,
    "demo": of_demo,
    "time": its_time,
    "brain": whole_brain,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    for part in options.parts or PARTS:
        if part in ("published", "real", "brain") and not DATA.is_dir():
            print(f"Skipped {part}: there is no {DATA}.")
        else:
            PARTS[part](options.seeds)
