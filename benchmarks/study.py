"""The ds000228 study, rehearsed on simulated 3 mm images with a known answer.

``python -m benchmarks.study FOLDER [PARTICIPANTS_TSV]`` writes 11 GB of images into FOLDER (kept
for the next run), analyses them, and prints the cost of each level and what was found.
``--before`` names a checkout of an earlier release, which then does the default analysis too.
"""

import argparse
import functools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.command import bidsconn
from benchmarks.timing import SHARED
from bidsconn.simulate.demo import SHARED_EDGES, shared_network
from bidsconn.simulate.study import Person, Protocol, study_regions, write_person, write_study
from bidsconn.workflow.executor import open_executor

NAMES = study_regions()["name"].tolist()

#: Edges that grow with age. Their regions have no other, so no other pair changes.
AGE_EDGES = ((4, 6), (11, 13))
#: Every sixth subject's field of view ends here, above the lowest regions.
CUT = -24.0
#: These two move so much that scrubbing leaves too little.
RESTLESS = ("pixar005", "pixar017")

DESIGN = ["--factors", "Age", "Gender", "--set", "group.bins.Age=[6, 18]"]


def truth(participants: pd.DataFrame) -> list[Person]:
    """Children move more, and have weaker age edges."""
    rng, people = np.random.default_rng(0), []
    for row, (name, age) in enumerate(
        zip(participants["participant_id"], participants["Age"].astype(float), strict=True)
    ):
        label, weights = name.removeprefix("sub-"), shared_network(rng)
        weights[tuple(np.transpose(AGE_EDGES))] = np.interp(age, [3, 12, 18], [0.3, 0.7, 0.9])
        motion = 3.0 if label in RESTLESS else rng.lognormal(np.log(0.08 if age > 18 else 0.2), 0.3)
        people.append(Person(label, weights, row, motion, CUT if row % 6 == 3 else -np.inf))
    return people


def models() -> list[str]:
    """Settings that give the two methods that need a model one."""
    paths = [
        f"{NAMES[a]} -> {NAMES[b]}" for pair in SHARED_EDGES[:5] for a, b in (pair, pair[::-1])
    ]
    source, target = (NAMES[i] for i in SHARED_EDGES[1][::-1])
    return [
        *("--methods", "correlation", "cdd", "granger", "usem", "skew", "dcm", "gimme", "esem"),
        *("--set", f"esem.paths={'; '.join(paths)}", f"dcm.regions={source}; {target}"),
        *(f"dcm.connections={source} -> {target}", f"dcm.drives=scene -> {source}"),
    ]


def judge(out: Path, people: list[Person], test: str) -> None:
    """Print, for each method, the planted and other effects that one test reports."""
    read = functools.partial(pd.read_csv, sep="\t", na_values="n/a", keep_default_na=False)
    planted = [{NAMES[a], NAMES[b]} for a, b in AGE_EDGES]
    found = read(out / "group" / "task-pixar_desc-findings_summary.tsv")
    found = found[(found["p_study"] < 0.05) & (found["test"] == test) & found["source"].notna()]
    for method, rows in found.groupby("method"):
        pairs = [
            {row.source, row.target} if row.term == "Age" else set() for row in rows.itertuples()
        ]
        hits = sum(edge in pairs for edge in planted)
        others = [
            f"{row.source} -> {row.target} ({row.term})"
            for row, pair in zip(rows.itertuples(), pairs, strict=True)
            if pair not in planted
        ]
        print(f"  {method}: {hits} of {len(planted)} planted edges; others: {others or 'none'}")
    left_out = read(out / "group" / "exclusions.tsv")
    subjects = read(out / "group" / "task-pixar_desc-design_subjects.tsv")
    lacking = set(subjects.query("missing_regions > 0")["participant_id"])
    cut = {f"sub-{person.label}" for person in people if person.cut_below == CUT}
    everywhere = set(left_out.query("method == 'all'")["participant_id"])
    print(f"  left out: {left_out.groupby(['method', 'status']).size().to_dict()}")
    print(f"  short field of view: {len(cut)}, of whom lacking a region: {len(cut & lacking)}")
    print(f"    and left out: {len(cut & everywhere)}")
    print(f"  others lacking a region: {sorted(lacking - cut)}")
    print(f"  others left out: {sorted(everywhere - cut)}")


def main() -> None:
    """Simulate once, then run the default analysis, every method, and the paper's preset."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument(
        "participants", nargs="?", default=SHARED / "data/ds000228/participants.tsv"
    )
    parser.add_argument("--nuisance", type=float, default=0.35, help="see simulate's Protocol")
    parser.add_argument("--before", type=Path)
    args = parser.parse_args()
    protocol = Protocol(task="pixar", voxel=3.0, nuisance=args.nuisance)
    participants = pd.read_csv(args.participants, sep="\t", dtype=str, keep_default_na=False)
    people, study = truth(participants), args.folder / "study"
    if not (study / "participants.tsv").exists():
        with open_executor(None) as mapper:
            list(mapper(functools.partial(write_person, study, protocol), people))
        write_study(study, participants, protocol)

    default = [*DESIGN, "--covariates", "mean_fd", "--set", "group.max_motion=1"]
    analyses = [
        ("default", "default", default),
        ("adding dcm and esem", "default", [*default, *models()]),
        ("lee2019", "lee2019", ["--preset", "lee2019", "--factors", "Age", "Gender"]),
    ]
    for name in ("default", "lee2019", "before"):
        shutil.rmtree(args.folder / name, ignore_errors=True)

    def analyse(title: str, name: str, options: list[str], checkout: Path | None = None) -> float:
        print(title)
        costs = []
        for level in ("participant", "group"):
            costs.append(bidsconn(study, args.folder / name, level, *options, checkout=checkout))
            print(f"  {level}: {costs[-1]}", flush=True)
        return sum(cost.seconds for cost in costs)

    before = args.before and analyse("default, before", "before", default, args.before)
    for title, name, options in analyses:
        seconds = analyse(title, name, options)
        if before and title == "default":
            print(f"  {seconds / before:.2f} times as long as before (target: at most 1.5)")
        judge(args.folder / name, people, "kruskal" if name == "lee2019" else "glm")


if __name__ == "__main__":
    main()
