"""Time and size of the HTML reports: ``python -m benchmarks.report [--large]``.

A whole subject page of the demo study stands against nilearn drawing one of its networks.
``--large`` adds the pages of 2,000 subjects and of 400 regions, and takes some minutes.
"""

from benchmarks.timing import cpu_seconds, show_ratio  # isort: skip

import argparse
import io
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn.cli import app, tools
from bidsconn.derivatives import names, reader
from bidsconn.report.group import write_figures
from bidsconn.workflow.pages import write_group_report, write_subject_report

PAGE_KB = 600


def measure(what: str, write: Callable[[], Path]) -> None:
    seconds = cpu_seconds(write, repeats=1, warm_up=False)
    print(f"{what}: {seconds:.2f} s, {write().stat().st_size / 1000:,.0f} kB")


def nilearn_network(root: Path, subject: str) -> None:
    import matplotlib.pyplot as plt
    from nilearn.plotting import plot_connectome

    unit = reader.read_units(root, subject)[0]
    centres = unit.runs[0].table(names.REGIONS)[list("xyz")].to_numpy()
    weights = np.nan_to_num(unit.methods["cdd"].matrix(names.relmat("weight"))[1])
    figure = plt.figure()
    plot_connectome(weights, centres, edge_threshold="90%", figure=figure)
    figure.savefig(io.BytesIO(), format="svg")
    plt.close(figure)


def demo(root: Path) -> None:
    subjects = reader.subjects(root)
    pages = [write_subject_report(root, subject) for subject in subjects]
    times = [
        cpu_seconds(lambda s=s: write_subject_report(root, s), warm_up=False) for s in subjects
    ]
    ours, largest = float(np.median(times)), max(page.stat().st_size for page in pages) / 1000
    methods = ", ".join(reader.read_units(root, subjects[0])[0].methods)
    print(f"Subject page ({methods}), median of {len(subjects)}: {ours:.3f} s")
    print(f"Largest subject page: {largest:.0f} kB (aim {PAGE_KB})")
    peer = cpu_seconds(lambda: nilearn_network(root, subjects[0]))
    show_ratio("Subject page", ours=ours, peer=peer, peer_name="one plot_connectome", target=1)
    measure("Group page of the demo", lambda: write_group_report(root))
    print(f"Figures for a paper: {cpu_seconds(lambda: write_figures(root), repeats=1):.2f} s")


def large(folder: Path, subjects: int, regions: int) -> None:
    """Series with a common signal, so that nearly every edge is selected; correlation only."""
    rng = np.random.default_rng(0)
    source, root = folder / "series", folder / "output"
    ids = [f"sub-{i:04d}" for i in range(subjects)]
    for i, subject in enumerate(ids):
        values = rng.normal(size=(100, regions)) + rng.normal(size=(100, 1))
        values[:, 1] += values[:, 0] * (i % 2)
        path = source / subject / "func" / f"{subject}_task-rest_timeseries.tsv"
        path.parent.mkdir(parents=True)
        header = "\t".join(f"region{n}" for n in range(regions))
        np.savetxt(path, values, "%.4f", "\t", header=header, comments="")
        path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 2}))
    people = pd.DataFrame({"participant_id": ids, "group": np.resize(["a", "b"], subjects)})
    people.to_csv(source / "participants.tsv", sep="\t", index=False)
    flags = ["--methods", "correlation", "--nprocs", "1", "--no-report"]
    design = ["--factors", "group", "--set", 'group.tests=["glm"]', "group.permutations=199"]
    assert app.main([str(source), str(root), "participant", *flags]) == 0
    assert app.main([str(source), str(root), "group", *flags, *design]) == 0
    size = f"{subjects:,} subjects, {regions} regions"
    measure(f"Subject page, {size}", lambda: write_subject_report(root, "0000"))
    for subject in ids[1:]:  # the group page links only to pages that exist
        (root / f"{subject}.html").touch()
    measure(f"Group page, {size}", lambda: write_group_report(root))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--demo", type=Path, help="the output folder of a demo, to use again")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if arguments.demo is None:
            assert tools.main(["demo", str(folder / "demo"), "--nprocs", "1"]) == 0
        demo(arguments.demo or folder / "demo" / "output")
        if arguments.large:
            large(folder / "subjects", 2000, 14)
            large(folder / "regions", 8, 400)


if __name__ == "__main__":
    main()
