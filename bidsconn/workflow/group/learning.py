"""The settings of the group level: what the participant level recorded, under what is given."""

from collections.abc import Mapping, Sequence
from typing import Any

from bidsconn.derivatives.reader import Output
from bidsconn.methods.options import OPTIONS, build, from_mapping
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.settings import Settings
from bidsconn.settings.load import Layer
from bidsconn.settings.values import plain
from bidsconn.workflow import selection
from bidsconn.workflow.group.cohorts import Members


def inherited(members: Members, given: Layer) -> Layer:
    """The model and group options that every subject's participant job was given alike.

    Terms that are ``given`` in one form replace those in the other, and so does a way of joining.
    """
    asked = [unit.base.record["Requested"] for unit in members.units.values()]
    common = {
        k: v for k, v in (asked[0] if asked else {}).items() if all(a.get(k) == v for a in asked)
    }
    for one, other in (({"formula"}, {"factors", "covariates"}), ({"within"}, {"pool"})):
        for new, old in ((one, other), (other, one)):
            if any(given.get(key) for key in new):
                common = {key: value for key, value in common.items() if key not in old}
    return _layer(common)


def recorded(outputs: Sequence[Output]) -> Layer:
    """The settings of the subjects' steps, which are known to be alike."""
    return _layer(outputs[0].record["Settings"]) if outputs else {}


def overruled(given: Layer, made_with: Mapping[str, Any]) -> list[str]:
    """A warning for each given option that the participant level has already settled otherwise."""
    return [
        f"{key} = {plain(value)} has no effect at the group level: the subjects' results were made "
        f"with {plain(made_with[key])}. Run the participant level again to change it."
        for key, value in given.items()
        if key in made_with and key != "regions" and plain(value) != plain(made_with[key])
    ]


def choose_methods(members: Members, given: Layer, learned: Layer) -> list[str]:
    """The methods named; else those that the subjects have, and the group methods that suit."""
    settings: Settings = build(learned, given)
    if given.get("methods"):
        return selection.checked(settings.methods, settings, members.regions)
    fitted = {name for unit in members.units.values() for name in unit.methods if name in NAMES}
    group_only = [name for name in NAMES if get_method(name).fit_unit is None]
    wanted: list[str] = [name for name in group_only if name in settings.methods]
    if not settings.methods:
        wanted = selection.suitable(group_only, settings, members.regions)
    chosen = {*fitted.difference(group_only), *selection.checked(wanted, settings, members.regions)}
    return [name for name in NAMES if name in chosen]


def _layer(values: Mapping[str, Any]) -> Layer:
    known = {key: value for key, value in values.items() if key in OPTIONS}
    return from_mapping(known, "the participant level's settings")
