"""One module for each program whose output is read, with all that is known about it."""

from collections.abc import Sequence

from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines import (
    afni,
    cpac,
    fmriprep,
    fsl,
    giga,
    hcp,
    nilearn,
    own,
    raw,
    spm,
    tables,
    xcpd,
)
from bidsconn.dataset.pipelines.base import Layout, Pipeline, Traits

#: Where two have an answer, the earlier one's counts.
PIPELINES: tuple[Pipeline, ...] = (
    fmriprep.Fmriprep(),
    cpac.CpacImages(),
    nilearn.Nilearn(),
    spm.Spm(),
    tables.Tables(),
    cpac.CpacTables(),
    own.Bidsconn(),
    giga.GigaConnectome(),
    xcpd.Xcpd(),
    raw.Raw(),
    afni.Afni(),
    fsl.Fsl(),
    hcp.Hcp(),
)


def pipelines_of(layout: Layout) -> list[Pipeline]:
    """The producers whose runs have a layout."""
    return [pipeline for pipeline in PIPELINES if pipeline.layout == layout]


def layout_of(file: Named) -> Layout | None:
    """The layout in which a file would be a run; None for any other file."""
    return next((p.layout for p in PIPELINES if "sub" in file.entities and p.is_run(file)), None)


def traits_of(file: Named) -> Traits:
    """What a run's producer, if it is known, tells of it."""
    return next(filter(None, (pipeline.traits(file) for pipeline in PIPELINES)), Traits())


def why_no_runs(files: Sequence[Named]) -> str:
    """The cause and the fix, when a subject has a known producer's files but no run."""
    return next(filter(None, (pipeline.why_no_runs(files) for pipeline in PIPELINES)), "")
