"""From blocks to markup."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from bidsconn.report import widgets
from bidsconn.report.blocks import Block, Chart, Facts, Grid, Heading, Network, Switch, Text
from bidsconn.report.figures.chart import MOST_PANELS, draw_chart
from bidsconn.report.figures.layout import Regions
from bidsconn.report.figures.network import draw_network
from bidsconn.report.markup import Html, join
from bidsconn.report.table import table


@dataclass(frozen=True)
class Scene:
    """What blocks are drawn against: the regions, those without data, and links to subjects."""

    regions: Regions = field(default_factory=Regions)
    missing: tuple[str, ...] = ()
    links: Mapping[str, Html] = field(default_factory=dict)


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
            return table(rows, caption, links=scene.links)
        case Chart(panels, caption):
            if len(panels) > MOST_PANELS:
                caption += f" Only the first {MOST_PANELS} of {len(panels):,} panels are drawn."
            return widgets.figure(draw_chart(block), caption) if panels else Html()
        case Network(edges, caption):
            drawing = draw_network(edges, scene.regions, missing=scene.missing)
            return widgets.network(drawing, caption)
        case Switch(label, options):
            return widgets.switch(
                label, {name: render(own, scene) for name, own in options.items()}
            )
    raise TypeError(f"{type(block).__name__} is not a block of a report.")
