"""The main figures as files for a paper."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bidsconn._files import write_atomic
from bidsconn.derivatives import names, reader
from bidsconn.derivatives.description import ignore
from bidsconn.report.figures.chart import chart_figure
from bidsconn.report.group import effects, sample, verdict
from bidsconn.report.group.cohort import Cohort
from bidsconn.report.group.findings import read_findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The size of the text and the width of two columns of a journal (180 mm), in points.
_TEXT, _WIDTH = 7, 510
_METADATA = {"pdf": {"CreationDate": None}, "png": {}}


def write_figures(root: Path, name: str | None = None) -> None:
    """Write each cohort's figures into ``figures/``, as PDF and as PNG of 300 dots an inch."""
    from bidsconn.report.figures.style import styled

    ignore(root, names.FIGURES)
    for path in names.figures(root, analysis=name):
        path.unlink(missing_ok=True)
    with styled(_TEXT):
        for analysis in reader.read_cohorts(root, name):
            for what, figure in _figures(Cohort(analysis)) if analysis.base.done else ():
                for kind, metadata in _METADATA.items():
                    content = io.BytesIO()
                    figure.savefig(content, format=kind, dpi=300, metadata=metadata)
                    path = names.figure(root, analysis.base.entities, what, kind)
                    write_atomic(path, content.getvalue())


def _figures(cohort: Cohort) -> Iterator[tuple[str, "Figure"]]:
    if cohort.verdict is not None:
        yield "verdict", verdict.figure(cohort, _TEXT, _WIDTH)
        if cohort.measured.centres:
            from bidsconn.report.figures.brain import brain_figure

            yield "glassbrain", brain_figure(cohort.verdict, cohort.measured, _TEXT, _WIDTH)
    charts = {
        "effects": effects.leading_chart(cohort, read_findings(cohort)),
        "motion": sample.motion_chart(cohort),
    }
    for what, chart in charts.items():
        if chart.panels:
            yield what, chart_figure(cohort.scene.flagged(chart), _TEXT, _WIDTH)
