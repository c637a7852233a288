"""What the subject's page and the group's both say about a step."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.citation import methods_text
from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.report import widgets
from bidsconn.report.blocks import Block
from bidsconn.report.doubts import why_not_done
from bidsconn.report.figures.matrix import draw_matrix
from bidsconn.report.markup import Html, join
from bidsconn.report.render import Scene, render
from bidsconn.report.table import table

logger = logging.getLogger(__name__)

#: The figures and tables that a method adds for one of its steps.
OwnBlocks = Callable[[Output], Sequence[Block]]

#: By method, why a unit or cohort has no step of it.
LeftOut = Callable[[Analysis], Mapping[str, str]]

_RELMAT = re.compile(r"_desc-([^_]+)_relmat\.tsv$")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z])")


@dataclass(frozen=True, eq=False)
class _WithEdges(Output):
    """A step whose edge table is already read."""

    edges: pd.DataFrame

    def table(self, tail: str, **part: Any) -> pd.DataFrame:
        if tail == names.EDGES and not part:
            return self.edges.copy(deep=False)
        return super().table(tail, **part)


def title_of(output: Output) -> str:
    """A method's name in full; one that failed has recorded none."""
    return str(output.record.get("Title") or output.entities["model"])


def spaced(name: str) -> str:
    """A CamelCase key as words; abbreviations keep their capitals."""
    first, *rest = _WORD_START.split(name)
    return " ".join(
        [first, *(word if word.isupper() and len(word) > 1 else word.lower() for word in rest)]
    )


def source(output: Output, tail: str) -> Html:
    """A link to one of a step's tables."""
    return link(output, names.path(output.root, output.entities, tail))


def link(output: Output, path: Path) -> Html:
    """A link to one of a step's files, or to the archive that holds it."""
    if held := output.archive:
        return join([path.name, " in ", widgets.link(held, output.root)])
    return widgets.link(path, output.root)


def written_table(
    output: Output, tail: str, rows: pd.DataFrame, caption: str = "", **options: Any
) -> Html:
    """Rows of a written table, with a link to the file and the sidecar's words on each column."""
    described = output.sidecar(tail).items()
    meanings = {
        k: v["Description"] for k, v in described if isinstance(v, dict) and "Description" in v
    }
    return table(rows, caption, source=source(output, tail), meanings=meanings, **options)


def method_findings(analysis: Analysis) -> list[Html]:
    """What each method says it found."""
    said = {name: step.record.get("Findings") for name, step in analysis.methods.items()}
    return widgets.labelled({name: " ".join(own) for name, own in said.items() if own})


def method_section(
    output: Output, edges: pd.DataFrame | None, scene: Scene, own: OwnBlocks, *tests: Html
) -> Html:
    """What is shown of every method, then any ``tests``, what it adds itself, and its files."""
    if not output.done:
        return widgets.note(why_not_done(output), "warning")
    parts = [
        widgets.notes(output.record.get("Findings", ()), "finding"),
        widgets.notes(output.record.get("Warnings", ()), "warning"),
        widgets.facts({spaced(key): value for key, value in output.results.items()}),
    ]
    if edges is not None:
        parts += [show(output, edges, scene) for show in (_network, _matrices, _edge_table)]
        output = _WithEdges(output.root, output.record, edges, compact_unit=output.compact_unit)
    return join([*parts, *tests, _own_blocks(output, own, scene), _files(output)])


def _network(output: Output, edges: pd.DataFrame, scene: Scene) -> Html:
    """A method's selected edges, with what its arrows mean."""
    directed = output.record["Directed"]
    if blocks := scene.by_network(edges, output.record["Arrows"], directed=directed):
        return blocks
    drawing = scene.network(edges, directed=directed)
    if not drawing.total:
        return widgets.note("No edge is selected, so there is no network to draw.")
    return widgets.network(drawing, output.record["Arrows"], source=source(output, names.EDGES))


def _matrices(output: Output, edges: pd.DataFrame, scene: Scene) -> Html:
    """Every square matrix that holds a value; the lags of one measure share their colours."""
    written = [found[1] for name in output.record["Files"] if (found := _RELMAT.search(name))]
    by_measure: dict[str, list[str]] = {}
    for what in sorted(written, key=lambda what: not what.startswith("weight")):
        by_measure.setdefault(what.partition("Lag")[0], []).append(what)
    figures, sizes = [], scene.networks.sizes.tolist() if scene.networks else None
    for lags in by_measure.values():
        read = {spaced(what).lower(): _matrix(output, what, edges, scene) for what in lags}
        among = np.concatenate([values.ravel() for _, values in read.values()])
        if np.isnan(among).all():
            continue
        meaning = output.sidecar(names.relmat(lags[0])).get("MeasureDescription", lags[0])
        caption = meaning.rstrip(".") + "." + " Grey is n/a." * bool(np.isnan(among).any())
        caption += " The strongest 1% are beyond the colours' range." * bool(sizes)
        for title, (regions, values) in read.items():
            directed = output.record["Directed"]
            drawing = draw_matrix(
                values, regions, title, directed=directed, among=among, sizes=sizes
            )
            figures.append(widgets.figure(drawing, caption))
    return widgets.row(figures)


def _matrix(
    output: Output, what: str, edges: pd.DataFrame, scene: Scene
) -> tuple[list[str], np.ndarray]:
    """A matrix with its labels. A whole brain's is ordered and labelled by network."""
    if scene.networks is None:
        return output.matrix(names.relmat(what))
    order = scene.networks.order
    if output.record["AllPairs"] and what in edges:  # it is read already
        values = pair_matrix(edges, what, order)
    else:
        regions, values = output.matrix(names.relmat(what))
        values = (
            pd.DataFrame(values, regions, regions).reindex(index=order, columns=order).to_numpy()
        )
    return list(scene.networks.members), values


def pair_matrix(edges: pd.DataFrame, column: str, regions: pd.Index) -> np.ndarray:
    """A column of an edge table as a [source, target] matrix, NaN where it has no row."""
    ends = (pd.factorize(np.asarray(edges[end])) for end in ("source", "target"))
    source, target = (regions.get_indexer(distinct)[codes] for codes, distinct in ends)
    inside = (source >= 0) & (target >= 0)
    values = np.full((len(regions),) * 2, np.nan)
    values[source[inside], target[inside]] = edges[column].to_numpy(float)[inside]
    return values


def _edge_table(output: Output, edges: pd.DataFrame, scene: Scene) -> Html:
    """The edge table, folded, with the selected and the strongest edges first."""
    size = abs(np.nan_to_num(edges["weight"].to_numpy(float)))
    order = np.lexsort([-size, edges["selected"].to_numpy(float) != 1])
    caption = "Selected edges first, then by the size of the weight."
    return widgets.fold(
        "Edge table",
        written_table(output, names.EDGES, edges, caption, most=scene.most_rows, order=order),
    )


def _own_blocks(output: Output, make: OwnBlocks, scene: Scene) -> Html:
    """What the method itself adds; a fault there spoils nothing else."""
    try:
        return render(make(output), scene)
    except Exception as error:
        words = (
            f"The method's own figures and tables could not be drawn ({type(error).__name__}: "
            f"{error}). Its result files are not affected. Please report this."
        )
        logger.error("%s: %s", output.name, words)
        return widgets.note(words, "warning")


def _files(output: Output) -> Html:
    """Links to a step's tables, folded."""
    links = [link(output, p) for p in output.files if p.suffix != ".json"]
    return widgets.fold("Files", widgets.bullets(links)) if links else Html()


def methods_section(analyses: Iterable[Analysis]) -> Html:
    """The methods paragraph and the works that it cites."""
    return widgets.prose(*methods_text(analyses))
