"""A subject's page: the quality of each unit's data, then what each method made of it."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis, Output, read_units
from bidsconn.errors import listing
from bidsconn.report import steps, widgets
from bidsconn.report.blocks import Chart, Mark, Panel
from bidsconn.report.doubts import DATA, Doubt, ranked, recorded_doubts, why_not_done
from bidsconn.report.figures import svg
from bidsconn.report.figures.layout import Regions
from bidsconn.report.figures.networks import Networks
from bidsconn.report.figures.series import draw_series, standardised
from bidsconn.report.markup import Html, join, number
from bidsconn.report.page import Sections, write_parts
from bidsconn.report.render import Scene, render
from bidsconn.report.reuse import Earlier
from bidsconn.settings.series import SeriesSettings
from bidsconn.signals.nuisance import displacement_limit

_Series = Mapping[str, np.ndarray]

_MOST_BARS = 60
_COVERAGE_REMEDY = (
    "Check the field of view, the mask and signal dropout. To use the voxels that are left, lower "
    "--min-coverage."
)


def write_subject_report(
    root: Path, subject: str, own: steps.OwnBlocks, left_out: steps.LeftOut
) -> Path:
    """Write ``sub-<subject>.html`` from the subject's derivatives, and return its path."""
    units = read_units(root, subject)
    labels = _labels([unit.base for unit in units])
    earlier = Earlier(root, subject)
    sections = (_unit(unit, own, left_out, earlier) for unit in units)
    parts = dict(zip(labels, sections, strict=True))
    if any(unit.base.done for unit in units):
        parts[""] = {"Methods": steps.methods_section(units)}
    if not units:
        parts[""] = {"Summary": widgets.note("This subject has no results.", "warning")}
    path = names.subject_report(root, subject)
    back = widgets.anchor("Group report", names.GROUP_REPORT)
    write_parts(path, f"sub-{subject}", parts, beside=back)
    return path


def _labels(outputs: Sequence[Output]) -> list[str]:
    """Names for some units or runs, without the entities that several all share."""
    parts = [output.name.split("_")[1:] for output in outputs]
    shared = set.intersection(*map(set, parts)) if len(parts) > 1 else set()
    return [" ".join(part for part in own if part not in shared) or "All data" for own in parts]


def _unit(
    unit: Analysis, own: steps.OwnBlocks, left_out: steps.LeftOut, earlier: Earlier
) -> Sections:
    regions = [run.table(names.REGIONS) for run in unit.runs]
    sections = {"Summary": _summary(unit, regions)}
    if not unit.runs:
        return sections
    series = cache(lambda: [run.arrays(names.SERIES, text=()) for run in unit.runs])
    analysed = regions[0][regions[0]["name"].isin(unit.base.record["Regions"])]
    scene = Scene(
        Regions.of(analysed),
        tuple(unit.base.record["MissingRegions"]),
        networks=Networks.of(analysed, lambda: _correlation(series(), analysed["name"])),
    )

    def data() -> Html:
        shown = [_run(*run, scene) for run in zip(unit.runs, regions, series(), strict=True)]
        runs = dict(zip(_labels(unit.runs), shown, strict=True))
        each = widgets.switch("Run", runs) if len(runs) > 1 else join(runs.values())
        return join([each, scene.network_table()])

    sections["Data"] = earlier.section(unit.base, data)
    for step in unit.methods.values():
        sections[steps.title_of(step)] = earlier.section(step, partial(_method, step, scene, own))
    absent = widgets.labelled(left_out(unit)) if unit.base.done else []
    return sections | ({"Methods left out": widgets.bullets(absent)} if absent else {})


def _correlation(runs: Sequence[_Series], regions: pd.Series) -> np.ndarray:
    scores = [standardised(np.array([run[str(name)] for name in regions]).T) for run in runs]
    joined = np.nan_to_num(np.vstack(scores))
    return np.asarray(joined.T @ joined / len(joined))


def _summary(unit: Analysis, tables: Sequence[pd.DataFrame]) -> Html:
    record, parts = unit.base.record, []
    if not unit.base.done:
        parts.append(widgets.note(widgets.bold(why_not_done(unit.base)), "warning"))
    doubts = list(recorded_doubts(unit))
    if unit.runs:
        regions, missing = record["Regions"], record["MissingRegions"]
        motion = record["MeanFramewiseDisplacement"]
        values = {
            "Regions with data": f"{len(regions) - len(missing)} of {len(regions)}",
            "Usable volumes": f"{record['UsableVolumes']} of {record['Volumes']}",
            "Runs": len(unit.runs),
            "Repetition time": f"{record['RepetitionTime']:g} s",
            "Mean framewise displacement": "unknown" if motion is None else f"{number(motion)} mm",
        }
        parts.append(widgets.facts(values))
        if missing:
            doubts.append(_lacking(pd.concat(tables), missing))
    if unit.outdated:
        outdated = listing(output.entities["model"] for output in unit.outdated)
        what = f"Not shown, because the series have changed since they ran: {outdated}."
        doubts.append(Doubt(DATA, what, "Add them to --methods to renew them."))
    if doubts:
        parts.append(widgets.doubts(*ranked(doubts)))
    return join(parts)


def _lacking(regions: pd.DataFrame, missing: Sequence[str]) -> Doubt:
    regions = regions[regions["name"].isin(missing)].dropna(subset="missing")
    why = f" ({listing(regions['missing'].unique())})" * bool(len(regions))
    remedy = "Check the input." if regions["coverage"].isna().all() else _COVERAGE_REMEDY
    return Doubt(DATA, f"No data for {listing(missing)}{why}: their edges are n/a.", remedy)


def _run(run: Output, regions: pd.DataFrame, series: _Series, scene: Scene) -> Html:
    volumes = run.table(names.VOLUMES)
    order = list(scene.networks.order if scene.networks else series)
    sidecar = run.sidecar(names.SERIES)
    motion = volumes["framewise_displacement"].to_numpy(float)
    censoring = {key: run.record["Settings"].get(key) for key in ("fd_threshold", "denoise")}
    drawing = draw_series(
        np.array([series[name] for name in order]).T,
        order,
        censored=volumes["censored"].to_numpy(bool),
        motion=motion,
        threshold=displacement_limit(SeriesSettings(**censoring)),
    )
    caption = (
        "Framewise displacement (FD), and the series as analysed, each standardised."
        if np.isfinite(motion).any()
        else "The series as analysed, each standardised. The input does not record head motion."
    )
    caption += " The rows are in the order of the networks." * bool(scene.networks)
    parts = [
        widgets.heading("Motion, censoring and series"),
        widgets.figure(drawing, caption),
        _registration(run, sidecar),
        widgets.heading("Coverage"),
        _coverage(regions, run.record["Settings"].get("min_coverage")),
        widgets.fold("Region table", steps.written_table(run, names.REGIONS, regions)),
    ]
    if confounds := sidecar.get("ConfoundRegressors"):
        parts.append(widgets.fold("Confounds removed", widgets.note(listing(confounds, 200))))
    return join(parts)


def _registration(run: Output, sidecar: Mapping[str, Any]) -> Html:
    """The pictures of a run that bidsconn preprocessed, and the number that judges them."""
    parts = []
    if (quality := sidecar.get("RegistrationQuality")) is not None:
        least = run.record["Settings"].get("raw.min_quality", 0)
        verdict = "poor, under" if quality < least else "at or above"
        words = (
            f"Registration quality is {quality:.2f}: {verdict} the limit of {least:g}. It is the "
            "correlation of the image's detail with the template's tissues, in the worst image."
        )
        by_image = sidecar.get("RegistrationQualityByImage", {})
        parts.append(widgets.note(words, "warning" if quality < least else "finding"))
        parts.append(widgets.facts({f"Quality, {name}": v for name, v in by_image.items()}))
    for path in run.files:
        what = path.name.removeprefix(f"{run.name}_desc-").removesuffix("_figure.png")
        if path.name == f"{run.name}_desc-{what}_figure.png":
            picture = widgets.picture(svg.png_address(run.content(path.name)), what)
            parts.append(widgets.figure(picture, steps.link(run, path)))
    return join([widgets.heading("Registration"), *parts]) if parts else Html()


def _coverage(regions: pd.DataFrame, least: float | None) -> Html:
    coverage = regions["coverage"].to_numpy(float)
    if np.isnan(coverage).all():
        return widgets.note("The input holds region series, so coverage is not known.", "aside")
    if (coverage == 1).all():
        return widgets.note("Every region has usable data throughout.", "aside")
    caption = "Share of each region with usable data."
    shown = np.sort(np.argsort(coverage, kind="stable")[:_MOST_BARS])
    if len(shown) < len(coverage):
        caption += f" These are the {_MOST_BARS} lowest of {len(coverage)}."
    marks = [Mark("bars", regions["name"].to_numpy()[shown], coverage[shown])]
    if least:
        marks.append(Mark("hline", y=[least], dashed=True))
        caption += " A region under the dashed line (--min-coverage) is n/a."
    return render([Chart([Panel(marks, y_label="coverage", y_limits=(0, 1))], caption)])


def _method(output: Output, scene: Scene, own: steps.OwnBlocks) -> Html:
    edges = output.table(names.EDGES) if output.done and output.has(names.EDGES) else None
    return steps.method_section(output, edges, scene, own)
