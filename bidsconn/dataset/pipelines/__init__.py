"""One module for each program whose output is read, with all that is known about it."""

from bidsconn.dataset.entities import Named
from bidsconn.dataset.pipelines import afni, fmriprep, fsl, giga, hcp, own, raw, spm, tables, xcpd
from bidsconn.dataset.pipelines.base import Layout, Pipeline

#: Where two have an answer, the earlier one's counts.
PIPELINES: tuple[Pipeline, ...] = (
    fmriprep.Fmriprep(),
    spm.Spm(),
    tables.Tables(),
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
