"""A plan from a TOML file, an SPM DCM.mat or an example, checked and made complete."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidsconn.dataset.events import read_events
from bidsconn.errors import DataError, MissingInputError, UsageError, listing, suggest
from bidsconn.importers.spm_mat import read_dcm
from bidsconn.methods.dcm.plan.settings import PLAN_OPTIONS, DesignSettings, PlanSettings, examples
from bidsconn.methods.dcm.tables import model_of
from bidsconn.models.dcm import Model
from bidsconn.models.dcm.design import Design, Scan, typical_values
from bidsconn.models.dcm.forward import by_term
from bidsconn.settings import load
from bidsconn.settings.load import Layer
from bidsconn.timeseries import Event

FULL = "full"

#: Session lengths that are tried when a plan varies nothing, as multiples of the stated one.
_LENGTHS = (0.5, 0.75, 1.5, 2)


@dataclass(frozen=True, eq=False)
class Plan:
    """``models`` holds the :data:`FULL` model and the reduced ones. ``layer`` restates it all."""

    source: Path
    settings: PlanSettings
    layer: Layer
    models: dict[str, Model]
    design: Design
    warnings: tuple[str, ...]


def read_plan(name: str, *overrides: Layer) -> Plan:
    """Read a file or an example; later layers override it."""
    path = Path(name) if Path(name).is_file() else examples().get(name)
    if path is None:
        raise MissingInputError(
            f"There is no file {name}, nor an example of that name. {suggest(name, examples())}"
        )
    is_mat = path.suffix.lower() == ".mat"
    own, warnings = _from_spm(path) if is_mat else (load.from_file(path, PLAN_OPTIONS), ())
    layer = load.merge(own, *overrides)
    try:
        return _completed(path, layer, list(warnings))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _from_spm(path: Path) -> tuple[Layer, tuple[str, ...]]:
    if (dcm := read_dcm(path)) is None:
        raise DataError(f"{path} holds no variable DCM. Name a DCM_*.mat that SPM saved.")
    design = {"tr": dcm.series.tr, "volumes": len(dcm.series.values), "values": dcm.values}
    values = {**dcm.settings, **_timing(dcm.series.events), "design": design}
    return load.from_mapping(values, str(path), options=PLAN_OPTIONS), dcm.warnings


def _timing(events: tuple[Event, ...]) -> Layer:
    """Events as the options that state them."""
    types = dict.fromkeys(event.trial_type for event in events)
    return {
        f"design.{field}s": {
            name: tuple(getattr(e, field) for e in events if e.trial_type == name) for name in types
        }
        for field in ("onset", "duration", "amplitude")
    }


def _completed(path: Path, layer: Layer, warnings: list[str]) -> Plan:
    settings: PlanSettings = load.applied(PlanSettings(), layer)
    stated, sweep, model = settings.design, settings.sweep, model_of(settings.dcm)
    if stated.tr is None or stated.volumes is None:
        raise UsageError("A plan needs tr and volumes under [design].")
    events = _events(stated, stated.tr, model, warnings)
    if late := sum(event.onset >= stated.tr * stated.volumes for event in events):
        warnings.append(
            f"{late} events start after the session and are left out; check design.units."
        )
    design = Design(Scan(stated.tr, stated.volumes, None, stated.snr), events)

    known = by_term(model, stated.values) | by_term(model, settings.dcm.fixed)
    values = typical_values(model, {term.name: value for term, value in known.items()}, design)
    if assumed := len(values) - len(known):
        warnings.append(
            f"{assumed} of {len(values)} parameters have no stated value and were given typical "
            "ones. Identifiability depends on the values: state your own under [design.values]."
        )
    if "design.snr" not in layer:
        warnings.append(f"No SNR is stated, so {stated.snr:g} is assumed; set design.snr.")
    flat = design.signal(model, values, design.scan).values.std(axis=0) == 0
    if flat.any():
        raise UsageError(
            f"With these values and events there is no signal in "
            f"{listing(np.array(model.regions)[flat])}, so the SNR means nothing. Check both."
        )

    layer = layer | _timing(events) | {"design.units": "seconds", "design.events": None}
    layer |= {"design.values": values, "design.snr": stated.snr}
    if not any(key in layer for key in ("sweep.tr", "sweep.volumes", "sweep.epoch", "sweep.snr")):
        layer["sweep.volumes"] = tuple(max(round(stated.volumes * x), 10) for x in _LENGTHS)
    if FULL in sweep.reduced:
        raise UsageError(f"{FULL!r} is the whole model. Give that reduced model another name.")
    models = {FULL: model} | {name: model.without(*gone) for name, gone in sweep.reduced.items()}
    return Plan(path, load.applied(PlanSettings(), layer), layer, models, design, tuple(warnings))


def _events(
    stated: DesignSettings, tr: float, model: Model, warnings: list[str]
) -> tuple[Event, ...]:
    if stated.events is not None:
        events, doubts = read_events(stated.events)
        warnings += doubts
    else:
        for name in {*stated.durations, *stated.amplitudes} - set(stated.onsets):
            raise UsageError(f"design.onsets has no {name!r}. {suggest(name, stated.onsets)}")
        unit = tr if stated.units == "volumes" else 1.0
        events = tuple(event for name in stated.onsets for event in _trials(stated, name, unit))
    types = {event.trial_type for event in events}
    for name in model.inputs:
        if name not in types:
            raise UsageError(
                f"The input {name!r} has no events: give design.onsets and design.durations, or "
                f"design.events. {suggest(name, types)}"
            )
    return tuple(event for event in events if event.trial_type in model.inputs)


def _trials(stated: DesignSettings, name: str, unit: float) -> list[Event]:
    onsets = stated.onsets[name]
    durations, amplitudes = stated.durations.get(name, ()), stated.amplitudes.get(name, (1.0,))
    for key, given in (("durations", durations), ("amplitudes", amplitudes)):
        if len(given) not in (1, len(onsets)):
            raise UsageError(
                f"design.{key} needs 1 or {len(onsets)} values for {name!r}; it has {len(given)}."
            )
    if min(durations, default=0) < 0:
        raise UsageError(f"design.durations has a negative value for {name!r}.")
    return [
        Event(
            name, float(f"{onset * unit:.12g}"), float(f"{duration * unit:.12g}"), float(amplitude)
        )
        for onset, duration, amplitude in np.broadcast(onsets, durations, amplitudes)
    ]
