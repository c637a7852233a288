"""The picture of a registration: the subject's images in template space, under its outlines."""

import io
from collections.abc import Mapping

import numpy as np

from bidsconn.preproc.template import GRID, Template
from bidsconn.timeseries import Array

_AXIAL_CUTS = 5
_BRAIN, _WHITE = "#ff5a4d", "#3fb6ff"
#: Above this many, regions are drawn translucent.
_FEW_REGIONS = 40


def draw(images: Mapping[str, Array], regions: Array, template: Template, title: str) -> bytes:
    """A PNG with a row for each image. All arrays lie on the template's grid.

    ``regions`` numbers the regions from 1. They are drawn on a last row, over the first image.
    """
    from matplotlib.figure import Figure

    cuts = [(0, _index(0, -6)), (1, _index(1, -20)), *((2, k) for k in _axial_cuts(regions))]
    rows = [*images.items(), ("Regions", next(iter(images.values())))]
    widths = [np.take(regions, index, axis).shape[0] for axis, index in cuts]
    figure = Figure(figsize=(13, 2.15 * len(rows) + 0.6), facecolor="black")
    panels = figure.subplots(len(rows), len(cuts), width_ratios=widths)
    figure.subplots_adjust(0.025, 0.01, 1, 1 - 0.6 / figure.get_figheight(), 0, 0.02)
    for row, (name, values) in zip(panels, rows, strict=True):
        top = np.quantile(values[template.brain], 0.995) or 1
        row[0].set_ylabel(name, color="white")
        for panel, (axis, index) in zip(row, cuts, strict=True):
            image, labels, brain, white = (
                np.take(array, index, axis).T
                for array in (values, regions, template.depth, template.white_matter - 0.5)
            )
            panel.imshow(image, "gray", vmin=0, vmax=top, origin="lower", interpolation="bilinear")
            panel.set(xticks=[], yticks=[])
            if name == "Regions":
                shown = np.ma.masked_equal(labels, 0)
                style = {"origin": "lower", "interpolation": "nearest", "vmin": 0, "vmax": 10}
                opacity = 0.85 if regions.max() <= _FEW_REGIONS else 0.45
                panel.imshow(shown % 9 + (shown % 9 >= 7), "tab10", alpha=opacity, **style)
                continue
            for level, colour in ((brain, _BRAIN), (white, _WHITE)):
                if level.min() < 0 < level.max():
                    panel.contour(level, [0], colors=colour, linewidths=0.6)
    for panel, (axis, index) in zip(panels[0], cuts, strict=True):
        place = GRID.affine[axis, axis] * index + GRID.affine[axis, 3]
        panel.set_title(f"{'xyz'[axis]} = {place:g}", color="white", fontsize=9, pad=2)
    legend = "Red: the template's brain. Blue: its white matter. Left is on the left."
    figure.suptitle(f"{title} {legend}", color="white", fontsize=10, y=0.99)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=90, metadata={"Software": None})
    return file.getvalue()


def _index(axis: int, millimetres: float) -> int:
    return round((millimetres - GRID.affine[axis, 3]) / GRID.affine[axis, axis])


def _axial_cuts(regions: Array) -> list[int]:
    """In each of some slabs from the temporal poles up, the slice with most of the regions."""
    amount = np.count_nonzero(regions, axis=(0, 1))
    slabs = np.array_split(np.arange(_index(2, -38), _index(2, 62)), _AXIAL_CUTS)
    return [
        int(max(slab[2:-2], key=lambda k: (amount[k], -abs(k - slab.mean())))) for slab in slabs
    ]
