"""Run a plan: simulate each scenario, profile it, and name the shortest design that suffices."""

import logging
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from tqdm import tqdm

from bidsconn._files import write_atomic
from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table, write_table
from bidsconn.derivatives.writer import software_versions
from bidsconn.errors import Excluded, UsageError, listing
from bidsconn.methods.base import Mapper
from bidsconn.methods.dcm import tables as dcm_tables
from bidsconn.methods.dcm.plan.read import FULL, Plan
from bidsconn.models.dcm import identify
from bidsconn.models.dcm.design import Scan, with_noise
from bidsconn.models.dcm.forward import by_term
from bidsconn.settings.toml import as_toml
from bidsconn.settings.values import plain
from bidsconn.timeseries import Array, TimeSeries

logger = logging.getLogger(__name__)

PAGE, RESTATED = "plan.html", "resolved.toml"

_MOST_SCENARIOS, _FEW_DRAWS = 2000, 30
_DRAW_COLUMNS = {
    "scenario": "The scenario",
    "draw": "The noise draw; 0 is the signal without noise",
}
_SCENARIO_COLUMNS = {
    "scenario": "The scenario's name",
    "model": "full, or the name of a reduced model",
    "varied": "stated, the factor that differs from the stated design, or combined",
    "tr": "Repetition time in seconds",
    "volumes": "Volumes in the session",
    "epoch": "Duration of the events in seconds; n/a when they differ",
    "snr": "Standard deviation of the signal over that of the noise",
    "minutes": "Length of the session",
    "share_identifiable": "Share of the draws in which every parameter is identifiable",
    "mci": "Median over the draws of the mean interval width; inf with an open interval",
    "mci_expected": "The mean interval width of draw 0: at this SNR, but free of a draw's luck",
    "suffices": "1 when mci_expected is finite and share_identifiable reaches sweep.share",
    "shortest": "1 for the shortest design that suffices, for each model and SNR",
    "problem": "Why the scenario could not be fitted",
}


class Scenario(NamedTuple):
    """One model under one scan."""

    name: str
    model: str
    varied: str
    scan: Scan


def run_plan(plan: Plan, folder: Path, mapper: Mapper = map, *, report: bool = True) -> list[str]:
    """Write the tables and the page into ``folder``, and return the answer in sentences."""
    if (folder / names.DESCRIPTION).exists() or (
        folder / RESTATED
    ).resolve() == plan.source.resolve():
        raise UsageError(f"{folder} holds a dataset or the plan's own file. Choose another folder.")
    for warning in plan.warnings:
        logger.warning("%s", warning)
    scenarios = _scenarios(plan)
    write_atomic(folder / RESTATED, as_toml(plan.layer))
    for name in (PAGE, "scenarios.tsv"):
        (folder / name).unlink(missing_ok=True)

    jobs = [(s, draw) for s in scenarios for draw in range(plan.settings.sweep.draws + 1)]
    logger.info("Profiling %d scenarios, %d fits in all.", len(scenarios), len(jobs))
    parameters, profiles, problems = [], [], {}
    results = tqdm(mapper(partial(_profile, plan), jobs), total=len(jobs), disable=None, unit="fit")
    for (scenario, _), result in zip(jobs, results, strict=True):
        if isinstance(result, str):
            problems[scenario.name] = result
        else:
            parameters.append(result[0])
            profiles.append(result[1])
    if not parameters:
        raise Excluded(f"No scenario could be fitted. {next(iter(problems.values()))}")

    rows = pd.concat(parameters, ignore_index=True)
    summary = _summary(plan, scenarios, rows, problems)
    findings = list(_findings(plan, summary, rows))
    warnings = [*plan.warnings, *(f"{name}: {why}" for name, why in problems.items())]
    if (draws := plan.settings.sweep.draws) < _FEW_DRAWS and summary["suffices"].any():
        findings.append(
            f"A design that fails {1 - 0.5 ** (1 / draws):.0%} of the time passes {draws} draws as "
            f"often as not. Confirm your choice with --draws {_FEW_DRAWS}."
        )
    if unresolved := rows["scenario"][rows["unresolved"]].nunique():
        warnings.append(
            f"In {unresolved} scenarios some profiles could not be followed to their end, and "
            "count as open. A higher dcm.effort may close them."
        )
    _write(plan, folder, summary, rows, profiles, {"Findings": findings, "Warnings": warnings})
    if report:
        from bidsconn.methods.dcm.plan.page import write_plan_page

        write_plan_page(folder, folder / PAGE)
    return [*findings, str(folder / (PAGE if report else "scenarios.tsv"))]


def _scenarios(plan: Plan) -> list[Scenario]:
    sweep = plan.settings.sweep
    levels = {factor: getattr(sweep, factor) for factor in Scan._fields}
    variants = plan.design.variants(levels, combine=sweep.combine)
    if (count := len(variants) * len(plan.models)) > _MOST_SCENARIOS:
        raise UsageError(f"The sweep has {count} scenarios. Keep it to {_MOST_SCENARIOS}.")
    return [
        Scenario(_name(model, scan), model, varied, scan)
        for model in plan.models
        for scan, varied in variants.items()
    ]


def _name(model: str, scan: Scan) -> str:
    epoch = "" if scan.epoch is None else f", epochs of {scan.epoch:.10g} s"
    design = f"TR {scan.tr:.10g} s, {scan.volumes} volumes{epoch}, SNR {scan.snr:.10g}"
    return design if model == FULL else f"{design} ({model})"


def _profile(plan: Plan, job: tuple[Scenario, int]) -> tuple[pd.DataFrame, pd.DataFrame] | str:
    """One draw of one scenario as table rows, or the reason why there are none."""
    (scenario, draw), settings = job, plan.settings
    model, truth = plan.models[scenario.model], settings.design.values
    fixed = {t.name: v for t, v in by_term(plan.models[FULL], settings.dcm.fixed).items()}
    ar1 = settings.design.autocorrelation ** (scenario.scan.tr / plan.design.scan.tr)
    try:
        signal = plan.design.signal(model, truth, scenario.scan)
        sd = _signal_size(plan, signal) / scenario.scan.snr
        # A reduced model meets the same noise as the full one.
        scan_key = zlib.crc32(_name(FULL, scenario.scan).encode())
        fit = identify.fit(
            with_noise(signal, sd, ar1, settings.seed, scan_key, draw) if draw else signal,
            model,
            fixed={name: value for name, value in fixed.items() if name in model.parameters},
            confidence=settings.dcm.confidence,
            high_pass=dcm_tables.drift_cutoff(settings.dcm),
            noise=sd,
            noise_ar1=ar1,
            starts=settings.dcm.starts,
            start={name: truth[name] for name in model.parameters},
            effort=settings.dcm.effort,
            seed=settings.seed,
        )
    except (Excluded, UsageError) as error:
        return str(error)
    keys = {"scenario": scenario.name, "draw": draw}
    rows = dcm_tables.parameter_rows(fit).assign(**keys)
    rows["truth"] = [truth[name] for name in fit.profiles]
    return rows, dcm_tables.profile_rows(fit).assign(**keys)


def _signal_size(plan: Plan, signal: TimeSeries) -> Array:
    """The standard deviations that the SNR refers to. A silent region keeps its stated one."""
    stated = plan.design.signal(plan.models[FULL], plan.settings.design.values, plan.design.scan)
    sizes, own = stated.select(signal.regions).values.std(axis=0), signal.values.std(axis=0)
    return np.where((own > 0) & (plan.settings.sweep.noise == "rescaled"), own, sizes)


def _summary(
    plan: Plan, scenarios: list[Scenario], rows: pd.DataFrame, problems: dict[str, str]
) -> pd.DataFrame:
    table = pd.DataFrame(
        [(*scenario[:3], *scenario.scan) for scenario in scenarios],
        columns=list(_SCENARIO_COLUMNS)[:7],
    ).astype({"epoch": float})
    if len(durations := {event.duration for event in plan.design.events}) == 1:
        table["epoch"] = table["epoch"].fillna(durations.pop())
    widths = (rows["high"] - rows["low"]).groupby([rows["scenario"], rows["draw"]]).mean()
    noisy = widths.index.get_level_values("draw") > 0
    expected, widths = widths[~noisy].droplevel("draw"), widths[noisy]
    finite = np.isfinite(widths).groupby("scenario").sum() / plan.settings.sweep.draws
    table["minutes"] = table["tr"] * table["volumes"] / 60
    table["share_identifiable"] = table["scenario"].map(finite).fillna(0.0)
    table["mci"] = table["scenario"].map(widths.groupby("scenario").median())
    table["mci_expected"] = table["scenario"].map(expected)
    reliable = table["share_identifiable"] >= plan.settings.sweep.share - 1e-9
    table["suffices"] = reliable & np.isfinite(table["mci_expected"])
    # Sessions that differ by less than a volume are equally long, and the narrower one wins.
    enough = table[table["suffices"]]
    least = enough.groupby(["model", "snr"])["minutes"].transform("min")
    ties = enough[enough["minutes"] <= least + table["tr"].max() / 60].sort_values(
        "mci_expected", kind="stable"
    )
    table["shortest"] = table.index.isin(ties.drop_duplicates(["model", "snr"]).index)
    return table.assign(problem=table["scenario"].map(problems))


def _findings(plan: Plan, summary: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    draws, stated = plan.settings.sweep.draws, summary.iloc[0]
    own = rows[rows["scenario"] == stated["scenario"]]
    weak = own["parameter"][own["identifiability"] != "identifiable"].unique()
    yield (
        f"As stated ({stated['scenario']}), every parameter is identifiable in "
        f"{round(stated['share_identifiable'] * draws)} of {draws} draws."
        + (f" At risk: {listing(weak)}." if len(weak) else "")
    )
    if len(mimicked := own["parameter"][own["identifiability"] == "structural"].unique()):
        yield (
            f"Structurally non-identifiable: {listing(mimicked)}. A longer or cleaner scan cannot "
            "help; change the model or the timing of its inputs."
        )
    for (model, snr), part in summary.groupby(["model", "snr"], sort=False):
        which = f"At SNR {snr:g}" + ("" if model == FULL else f" ({model})")
        if not part["shortest"].any():
            yield f"{which}, no design that was tried makes every parameter identifiable."
            continue
        best = part[part["shortest"]].iloc[0]
        longer = part[(part["tr"] == best["tr"]) & (part["epoch"] == best["epoch"])]
        failed = longer["volumes"][(longer["volumes"] > best["volumes"]) & ~longer["suffices"]]
        yield (
            f"{which}, the shortest design tried that makes every parameter identifiable is "
            f"{best['scenario'].rpartition(', SNR ')[0] if model == FULL else best['scenario']}: "
            f"{best['minutes']:.1f} minutes, expected mCI {best['mci_expected']:.3g}, in "
            f"{round(best['share_identifiable'] * draws)} of {draws} draws."
            + f" That was luck, since {failed.max()} volumes fall short."
            * (len(failed) > 0)
        )


def _write(
    plan: Plan,
    folder: Path,
    summary: pd.DataFrame,
    rows: pd.DataFrame,
    profiles: list[pd.DataFrame],
    answer: dict[str, list[str]],
) -> None:
    shared = {
        "Settings": plain(plan.layer),
        "Seed": plan.settings.seed,
        "Threshold": float(special.chdtri(1, 1 - plan.settings.dcm.confidence)),
        "Sources": [plan.source.name],
        "SoftwareVersions": software_versions(),
    }
    columns = _DRAW_COLUMNS | dcm_tables.PARAMETER_COLUMNS | {"truth": "The value simulated"}
    points = _DRAW_COLUMNS | dcm_tables.PROFILE_COLUMNS
    tables = {
        "parameters": Table(rows[list(columns)], "Each parameter in each draw.", columns),
        "profiles": Table(pd.concat(profiles)[list(points)], "The profiles.", points),
        "scenarios": Table(summary, "One row a scenario.", _SCENARIO_COLUMNS, answer),
    }
    for name, table in tables.items():
        write_table(folder / f"{name}.tsv", table, shared)
