"""Head motion, censoring and the region series on one time axis."""

import numpy as np

from bidsconn.report.figures import svg
from bidsconn.report.markup import Html, join

_MOST_TRACES, _MOST_POINTS = 24, 12_000
_MOST_COLUMNS, _MOST_FINE_CELLS = 1200, 100_000
_MOTION_HEIGHT = 70
_CENSORED = "#f6d9a8"


def draw_series(
    values: np.ndarray,
    regions: list[str],
    *,
    censored: np.ndarray,
    motion: np.ndarray,
    threshold: float | None,
) -> Html:
    """Standardised (volumes, regions) values as traces, or as a carpet when there are many."""
    volumes, count = values.shape
    traces = count <= _MOST_TRACES and values.size <= _MOST_POINTS
    height = 24 * count if traces else min(max(13 * count, 120), 400)
    named = range(0, count, int(np.ceil(12.9 * count / height)))
    short = svg.short_names(regions)
    labels = {i: short[regions[i]] for i in named}
    left = max(70, *(svg.text_width(label, 11) + 12 for label in labels.values()))
    width = svg.WIDTH - left - 16
    x = (np.arange(volumes) + 0.5) * width / volumes
    top = _MOTION_HEIGHT + 14 if np.isfinite(motion).any() else 0
    scores = standardised(values)
    cuts = np.flatnonzero(np.diff(censored, prepend=False, append=False)) * width / volumes
    shaded = "".join(svg.box(a, 0, b - a, top + height) for a, b in cuts.reshape(-1, 2))
    parts = [
        svg.fill(shaded, _CENSORED),
        _motion(x, motion, threshold, width) if top else Html(),
        svg.moved(0, top, _traces(x, scores) if traces else _carpet(scores, width, height)),
        *(
            svg.text(-6, top + (i + 0.5) * height / count, label, anchor="end", font_size=11)
            for i, label in labels.items()
        ),
        svg.moved(0, top + height + 2, _axis(volumes, width)),
    ]
    keys = [
        (
            svg.fill(svg.box(6, -6, 20, 12), _CENSORED),
            "censored" if traces else "censored, or no data",
        )
    ]
    keys *= bool(censored.any() if traces else np.isnan(values).any())
    if top and threshold:
        line = svg.stroke("M0 0h26", svg.RED, stroke_dasharray="4 3")
        keys.append((line, f"censoring threshold, {threshold:g} mm"))
    legend, room = svg.legend(keys, top + height + 46, svg.WIDTH)
    body = [svg.moved(left, 10, *parts), legend]
    return svg.document(svg.WIDTH, top + height + 50 + room, body, label="Motion and series")


def standardised(values: np.ndarray) -> np.ndarray:
    """Each column with a mean of 0 and, unless it is flat, a deviation of 1."""
    known = np.maximum(np.isfinite(values).sum(axis=0), 1)
    centred = values - np.nansum(values, axis=0) / known
    spread = np.sqrt(np.nansum(centred**2, axis=0) / known)
    return centred / np.where(spread > 0, spread, 1)


def _traces(x: np.ndarray, scores: np.ndarray) -> Html:
    return join(
        svg.stroke(
            svg.polyline(x, 24 * i + 12 - 4.2 * column.clip(-5, 5)), (svg.INK, svg.BLUE)[i % 2], 0.9
        )
        if np.isfinite(column).any()
        else svg.text(4, 24 * i + 12, "no data", fill=svg.GREY, font_size=11)
        for i, column in enumerate(scores.T)
    )


def _carpet(scores: np.ndarray, width: float, height: float) -> Html:
    step = int(np.ceil(len(scores) / _MOST_COLUMNS))
    colours = svg.shades(svg.GREYS).copy()
    colours[-1] = list(bytes.fromhex(_CENSORED[1:]))
    cells = svg.shade_of(scores[::step].T, -2.5, 2.5)
    apart = 4 if cells.size < _MOST_FINE_CELLS else 12
    coarse = np.where(cells == svg.SHADES, cells, (cells + apart // 2 - 2) // apart * apart)
    return svg.raster(coarse, colours, width, height)


def _motion(x: np.ndarray, motion: np.ndarray, threshold: float | None, width: float) -> Html:
    high = 1.05 * max(motion[np.isfinite(motion)].max(), threshold or 0, 0.1)
    scale = _MOTION_HEIGHT / high
    parts = [svg.text(-48, _MOTION_HEIGHT / 2, "FD (mm)", anchor="middle", turn=-90)]
    for tick in _ticks(high, 3):
        y = _MOTION_HEIGHT - tick * scale
        parts.append(svg.stroke(f"M0 {y:.1f}h{width:.1f}", svg.FAINT))
        parts.append(svg.text(-6, y, f"{tick:g}", anchor="end", font_size=11))
    if threshold:
        line = f"M0 {_MOTION_HEIGHT - threshold * scale:.1f}h{width:.1f}"
        parts.append(svg.stroke(line, svg.RED, stroke_dasharray="4 3"))
    return join(
        [*parts, svg.stroke(svg.polyline(x, _MOTION_HEIGHT - motion * scale), svg.INK, 1.1)]
    )


def _ticks(high: float, most: int) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, high)
    return [float(value) for value in values if 0 <= value <= high]


def _axis(volumes: int, width: float) -> Html:
    at = {t: (t + 0.5) * width / volumes for t in _ticks(max(volumes - 1, 1), 12) if t % 1 == 0}
    marks = "".join(f"M{x:.1f} 0v4" for x in at.values())
    return join(
        [
            svg.stroke(f"M0 0h{width:.1f}{marks}", svg.GREY),
            *(svg.text(x, 13, f"{t:g}", anchor="middle", font_size=11) for t, x in at.items()),
            svg.text(width / 2, 29, "volume", anchor="middle"),
        ]
    )
