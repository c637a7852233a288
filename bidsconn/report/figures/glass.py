"""The glass brain, from the outline files that nilearn installs.

The files are read in place: importing nilearn's plotting would take longer than a whole page.
"""

import functools
import importlib.util
import json
from pathlib import Path
from typing import Literal

import numpy as np

from bidsconn.report.figures import svg
from bidsconn.report.figures.svg import tag
from bidsconn.report.markup import Html

View = Literal["top", "side"]

#: For each view the scale and the offset that take the outline to MNI millimetres.
_TO_MNI = {"top": ((0.36, 0.37), (-71, -107)), "side": ((0.38, 0.38), (-108, -70))}
_STEPS_PER_MM = 5


@functools.cache
def outline(view: View, pixels_per_mm: float) -> Html:
    """The outline about the MNI origin, with the second axis pointing up. Empty if not found."""
    spec = importlib.util.find_spec("nilearn")
    package = Path(spec.origin).parent if spec and spec.origin else Path()
    path = package / "plotting" / "glass_brain_files" / f"brain_schematics_{view}.json"
    if not path.is_file():
        return Html()
    lines: dict[bool, str] = {False: "", True: ""}
    for line in json.loads(path.read_bytes())["paths"]:
        lines[line["linewidth"] >= 2] += _path(line["items"], view)
    scale = pixels_per_mm / _STEPS_PER_MM
    return tag(
        "g",
        svg.stroke(lines[False], "#d9dde2", 1 / scale),
        svg.stroke(lines[True], "#a3abb5", 1.4 / scale),
        transform=f"scale({scale:.4f} {-scale:.4f})",
        stroke_linejoin="round",
    )


def _path(items: list[dict], view: View) -> str:
    scale, offset = _TO_MNI[view]
    points = np.array([point for item in items for point in item["pts"]]) * scale + offset
    steps = iter((points * _STEPS_PER_MM).round().astype(int).tolist())
    parts, pen = [], None
    for item in items:
        start, *rest = (next(steps) for _ in item["pts"])
        if start != pen:
            parts.append(f"M{start[0]} {start[1]}")
        moves = " ".join(f"{x - start[0]} {y - start[1]}" for x, y in rest)
        parts.append("lqc"[len(rest) - 1] + moves.replace(" -", "-"))
        pen = rest[-1]
    return "".join(parts)
