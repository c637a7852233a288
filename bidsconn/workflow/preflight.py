"""All that can be settled before jobs are queued: the checks of both levels, and what they read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bidsconn.dataset.layout import Tree
from bidsconn.dataset.phenotype import Phenotypes
from bidsconn.dataset.scans import open_catalogue
from bidsconn.dataset.sources import raw_dataset
from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.errors import NothingSelectedError
from bidsconn.methods.options import build
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.preproc import template, templateflow
from bidsconn.settings import Settings
from bidsconn.settings.load import Layer
from bidsconn.signals import aal, catalogue
from bidsconn.workflow import binds, selection
from bidsconn.workflow.group.analyses import check_name
from bidsconn.workflow.group.columns import Columns
from bidsconn.workflow.group.designing import make_design
from bidsconn.workflow.group.joining import Joined, grouped, labels_of, scan_of, split
from bidsconn.workflow.participant import Checked, check_study


@dataclass(frozen=True)
class Preflight:
    """A study whose jobs can run. ``caches`` are the folders of its atlases, by their variables."""

    bids_dir: Path
    root: Path
    settings: Settings
    checked: Checked
    caches: dict[str, Path]

    @property
    def subjects(self) -> list[str]:
        """Everyone who gets a job. The jobs of those with a problem record it for the group."""
        plan = self.checked.plan
        found = [*(unit.entities for unit in plan.units), *(p.entities for p in plan.problems)]
        return sorted({entities["sub"] for entities in found if "sub" in entities})

    def binds(self, named: Sequence[Path]) -> dict[Path, Path]:
        """What a container must see, by its path there. ``named`` are the paths in the options."""
        source = open_catalogue(self.bids_dir, self.settings, self.root).source
        others = (
            source.raw,
            raw_dataset(self.bids_dir),
            source.layout == "table" and source.fmriprep,
        )
        trees = {t.root: t for t in (Tree(self.bids_dir), source.tree, *others) if t}
        folders = [*trees, *self.caches.values(), *(path for path in named if path.is_dir())]
        return binds.read_only(folders, self._files(list(trees.values()), named))

    def _files(self, trees: Sequence[Tree], named: Sequence[Path]) -> Iterator[Path]:
        """Every file that may be read, since any may be a link that leads elsewhere."""
        runs = [run for unit in self.checked.plan.units for run in unit.runs]
        for folder in dict.fromkeys(path.parent for run in runs for path in run.files):
            yield from binds.files_in(folder)
        subjects = self.subjects
        for tree in trees:
            yield from (*binds.files_in(tree.root), *binds.files_in(tree.root / "phenotype"))
            yield from (file.path for subject in subjects for file in tree.files(subject))
        for path in named:  # with an atlas come its table of names and its header
            yield from binds.files_in(path.parent, path.name.partition(".")[0])


def preflight(bids_dir: Path, root: Path, given: Layer, own: Layer) -> Preflight:
    """Check the study as both levels will, which also downloads its atlas."""
    settings = build(given)
    check_name(settings.analysis)
    checked = check_study(bids_dir, root, given, own)
    if not checked.jobs:
        raise NothingSelectedError(f"No subject in {bids_dir} can be analysed; see above.")
    if not settings.methods:
        later = [name for name in NAMES if not get_method(name).fit_unit]
        regions = checked.regions
        selection.checked(selection.suitable(later, settings, regions), settings, regions)
    _check_design(bids_dir, checked, settings)
    return Preflight(bids_dir, root, settings, checked, _caches(checked))


def _check_design(bids_dir: Path, checked: Checked, settings: Settings) -> None:
    """Build each cohort's design, with stand-ins for the series that do not exist yet."""
    series = {names.stem(job.series.entities): job.series for job in checked.jobs}
    records = ({"Entities": job.entities, "Status": "done"} for job in series.values())
    units = [Analysis(Output(bids_dir, record), {}) for record in records]
    joined, phenotypes = Joined.of(units, settings), Phenotypes(bids_dir)
    for _, own in split(units, joined):
        keys = joined.keys if len(grouped(own, ["sub"])) < len(own) else []
        scans = {scan_of(unit.base.entities, keys): labels_of(unit) for unit in own}
        runs = [run for unit in own for run in series[unit.base.name].unit.runs]
        moves = any(run.kind == "raw" or run.confounds for run in runs)
        motion = pd.Series(np.linspace(0.05, 0.5, len(scans)) if moves else np.nan, list(scans))
        table = phenotypes.table(scans)
        columns = Columns(phenotypes, scans, table, motion, joined.entities, settings.group.bins)
        make_design(columns, settings, joined.within)


def _caches(checked: Checked) -> dict[str, Path]:
    series = [job.series for job in checked.jobs]
    named = {job.regions.label for job in series if job.regions and job.regions.source}
    registered = any(job.template == template.TEMPLATEFLOW_SPACE for job in series)
    caches = {}
    if (registered or named & catalogue.ATLASES.keys()) and templateflow.home().is_dir():
        caches["TEMPLATEFLOW_HOME"] = templateflow.home()
    if named & aal.SETS.keys() and (folder := aal.folder()):
        caches["NILEARN_DATA"] = folder
    return caches
