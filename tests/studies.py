"""Small studies for the tests. ``python -m tests.studies DIR [KIND...]`` writes them out."""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn.cli.app import main
from bidsconn.simulate.demo import demo_cohort
from bidsconn.simulate.network import network_bold
from bidsconn.simulate.study import Protocol, write_person, write_study
from tests.simulated_raw import RawProtocol, write_raw_study, write_raw_subject

MODELS = """\
methods = ["correlation", "cdd", "granger", "usem", "skew", "dcm", "gimme", "esem"]
[esem]
paths = ["A -> B", "B -> A", "B -> C", "C -> D", "A -> D"]
min_pclose = 0
[dcm]
regions = ["A", "B"]
connections = ["A -> B"]
drives = ["scene -> A"]
"""


def write_series(folder, subjects=8, *, regions="ABCDE", volumes=120, task="rest", effect=0.0):
    """A time-series dataset: a chain over three regions, and in group b an edge of the last two."""
    folder.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Series", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (folder / "dataset_description.json").write_text(json.dumps(description))
    rows = []
    for number in range(1, subjects + 1):
        weights = np.zeros((len(regions),) * 2)
        weights[0, 1] = weights[1, 2] = 0.7
        weights[-2, -1] += effect * (number % 2 == 0)
        values = network_bold(weights, volumes=volumes, tr=2.0, seed=number)
        write_run(
            folder, f"sub-{number:02d}_task-{task}", pd.DataFrame(values, columns=list(regions))
        )
        rows.append(
            (f"sub-{number:02d}", "ba"[number % 2], "FFMM"[number % 4], 20 + number * 7 % 41)
        )
    table = pd.DataFrame(rows, columns=["participant_id", "group", "sex", "age"])
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)
    return folder


def write_run(folder, name, table):
    """One run of a time-series dataset, with its sidecar and events."""
    levels = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    func = folder.joinpath(*levels, "func")
    func.mkdir(parents=True, exist_ok=True)
    table.to_csv(func / f"{name}_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    (func / f"{name}_timeseries.json").write_text('{"RepetitionTime": 2.0}')
    events = "".join(f"{onset}\t10\tscene\n" for onset in range(10, 2 * len(table) - 20, 40))
    (func / f"{name}_events.tsv").write_text("onset\tduration\ttrial_type\n" + events)


def write_images(folder, subjects=6):
    """The first subjects of the demo study."""
    participants, people = demo_cohort()
    write_study(folder, participants[:subjects], Protocol())
    for person in people[:subjects]:
        write_person(folder, Protocol(), person)
    return folder


def write_raw(folder):
    """One short, coarse raw run with its T1w image."""
    protocol = RawProtocol(shape=(40, 48, 30), voxel=(4.5, 4.5, 4.5), t1w_voxel=2.5)
    write_raw_study(folder, ["01"], protocol)
    write_raw_subject(folder, "01", network_bold(np.zeros((14, 14)), volumes=70, tr=2), protocol)


def run(source, output, level, *options, methods=("correlation",), report=False):
    """One level in this process; returns the exit code."""
    extra = [*(["--methods", *methods] if methods else []), *([] if report else ["--no-report"])]
    return main([str(word) for word in (source, output, level, "--nprocs", 1, *extra, *options)])


def read(folder, pattern):
    """The one table that matches, read as a user would."""
    (path,) = folder.rglob(pattern)
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def digests(folder, pattern="*"):
    """A digest of each file, by relative path."""
    files = (path for path in folder.rglob(pattern) if path.is_file())
    return {str(p.relative_to(folder)): hashlib.sha256(p.read_bytes()).hexdigest() for p in files}


if __name__ == "__main__":
    root, kinds = Path(sys.argv[1]), sys.argv[2:] or ["series", "images", "raw"]
    if "series" in kinds:
        write_series(root / "series")
        (root / "models.toml").write_text(MODELS)
    if "images" in kinds:
        write_images(root / "images")
    if "raw" in kinds:
        write_raw(root / "raw")
