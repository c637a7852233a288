"""From blocks to markup."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.report import widgets
from bidsconn.report.blocks import Block, Chart, Facts, Grid, Heading, Mark, Network, Switch, Text
from bidsconn.report.figures.chart import MOST_PANELS, draw_chart
from bidsconn.report.figures.layout import Regions
from bidsconn.report.figures.network import Drawing, draw_network
from bidsconn.report.figures.networks import MOST_DRAWN_EDGES, Networks, draw_blocks
from bidsconn.report.markup import Html, join
from bidsconn.report.table import MOST_ROWS, table

_ARROW = re.compile(r"(.+) → (.+?)(, lag \d+)?$", re.MULTILINE)


@dataclass(frozen=True)
class Scene:
    """What blocks are drawn against: the regions, those without data, and links to subjects.

    ``supported`` are the arrows that the verdict supports, or None where there is no verdict.
    A whole brain has ``networks``.
    """

    regions: Regions = field(default_factory=Regions)
    missing: tuple[str, ...] = ()
    links: Mapping[str, Html] = field(default_factory=dict)
    supported: frozenset[tuple[str, str]] | None = None
    networks: Networks | None = None

    @property
    def most_rows(self) -> int:
        """Of a whole brain's edges a page can hold only a sample, so a short one will do."""
        return MOST_ROWS if self.networks is None or self.links else MOST_ROWS // 4

    def unsupported(self, source: str, target: str) -> bool:
        """Whether the verdict withholds support. It does not judge loops or task inputs."""
        judged = source != target and source in self.regions.names and target in self.regions.names
        return self.supported is not None and judged and (source, target) not in self.supported

    def network(self, edges: pd.DataFrame, **options: Any) -> Drawing:
        """An edge table as arrows, with a hollow head on those without support."""
        regions = self.regions
        if self.networks and regions.centres is None:
            regions = Regions(tuple(self.networks.order))
        return draw_network(
            edges, regions, missing=self.missing, unsupported=self.unsupported, **options
        )

    def by_network(self, edges: pd.DataFrame, caption: str, *, directed: bool = True) -> Html:
        """The edges counted by network, if they are too many to draw; else nothing."""
        ends = edges[["source", "target"]]
        chosen = ends.loc[edges["selected"] == 1] if "selected" in edges else ends
        links = ends.loc[edges["adjacent"] == 1] if "adjacent" in edges else ends[:0]
        many = max(len(chosen) / (2 - directed), len(links) / 2) > MOST_DRAWN_EDGES
        if self.networks is None or not many:
            return Html()
        counted = f"between the parcels of two networks, which are {self.networks.origin}."
        words = f"{caption} A cell counts the edges {counted}"
        if directed and self.supported is not None:
            backed = self.supported.intersection(map(tuple, chosen.to_numpy()))
            words += f" The verdict supports {len(backed):,} of these {len(chosen):,} directions."
        panels = [
            (links, False, f"The direct links, with or without a direction, {counted}"),
            (chosen, directed, words),
        ]
        return widgets.row(
            widgets.figure(
                draw_blocks(self.networks, rows, directed=way, missing=self.missing), text
            )
            for rows, way, text in panels
            if len(rows)
        )

    def network_table(self) -> Html:
        """Which parcels each network has, folded."""
        if self.networks is None:
            return Html()
        rows = table(self.networks.table(), f"The networks are {self.networks.origin}.")
        return widgets.fold("The parcels of each network", rows)

    def flagged(self, chart: Chart) -> Chart:
        """The chart with a question mark after each ``A → B`` that is without support."""
        found = []

        def flag(words: Any) -> Any:
            arrow = _ARROW.match(words) if isinstance(words, str) else None
            if not arrow or not self.unsupported(arrow[1], arrow[2]):
                return words
            found.append(words)
            return f"{arrow[0]} (?){words[arrow.end() :]}"

        def flag_mark(mark: Mark) -> Mark:
            x = [flag(value) for value in np.ravel(np.asarray(mark.x, object))]
            return replace(mark, x=x, label=flag(mark.label))

        panels = [
            replace(panel, title=flag(panel.title), marks=list(map(flag_mark, panel.marks)))
            for panel in chart.panels
        ]
        caption = f"{chart.caption} (?) marks a direction that the verdict does not support."
        return Chart(panels, caption) if found else chart


def render(blocks: Iterable[Block], scene: Scene | None = None) -> Html:
    """Blocks one after another."""
    return join(_block(block, scene or Scene()) for block in blocks)


def _block(block: Block, scene: Scene) -> Html:
    match block:
        case Text(text, tone):
            return widgets.note(text, tone)
        case Heading(text):
            return widgets.heading(text)
        case Facts(values):
            return widgets.facts(values)
        case Grid(rows, caption):
            return table(rows, caption, links=scene.links, most=scene.most_rows)
        case Chart():
            return _chart(scene.flagged(block))
        case Network(edges, caption):
            return scene.by_network(edges, caption) or widgets.network(
                scene.network(edges), caption
            )
        case Switch(label, options):
            return widgets.switch(
                label, {name: render(own, scene) for name, own in options.items()}
            )
    raise TypeError(f"{type(block).__name__} is not a block of a report.")


def _chart(chart: Chart) -> Html:
    count = len(chart.panels)
    cut = f" Only the first {MOST_PANELS} of {count:,} panels are drawn." * (count > MOST_PANELS)
    return widgets.figure(draw_chart(chart), chart.caption + cut) if count else Html()
