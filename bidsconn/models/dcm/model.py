"""Which parameters a DCM has, and what they are called."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Literal, NamedTuple, get_args

from bidsconn.errors import UsageError, listing, suggest
from bidsconn.models.public import naming_wrong_types

Hemodynamics = Literal["canonical", "balloon"]
Kind = Literal["self", "connection", "drive", "modulation", "gate"]

_FORMS = {
    "connections": "'V1 -> V5'",
    "drives": "'Photic -> V1'",
    "modulations": "'Motion: V1 -> V5'",
}


class Term(NamedTuple):
    """One parameter. It multiplies each factor that is set, and adds to the target's rate."""

    target: str
    source: str | None = None
    input: str | None = None
    gate: str | None = None

    @property
    def origin(self) -> str:
        """What stands before the arrow in the name."""
        return ": ".join(part for part in (self.input, self.gate, self.source) if part)

    @property
    def name(self) -> str:
        """The name, as in the settings."""
        return f"{self.origin} -> {self.target}"

    @property
    def kind(self) -> Kind:
        """``self`` and ``connection`` are in A, ``modulation`` B, ``drive`` C and ``gate`` D."""
        if self.source is None:
            return "drive"
        if self.input or self.gate:
            return "modulation" if self.input else "gate"
        return "self" if self.source == self.target else "connection"


@dataclass(frozen=True)
class Model:
    """A deterministic DCM: ``dz/dt = (A + sum_k u_k B_k + sum_j z_j D_j) z + C u``.

    Parameters
    ----------
    regions
        Each has a self-connection, named like ``"V1 -> V1"``.
    connections
        The other entries of A, such as ``"V1 -> V5"``.
    drives
        The entries of C, such as ``"Photic -> V1"``. An input is a trial type of the events.
    modulations
        The entries of B, such as ``"Motion: V1 -> V5"``. A region before the colon makes it an
        entry of D, and the model nonlinear.
    hemodynamics
        ``"canonical"`` convolves z with the double gamma. ``"balloon"`` passes it through the
        balloon model, and gives percent signal change.
    slices
        Inputs change at multiples of TR / slices.
    delay
        Seconds after the start of a volume at which it is sampled. It does not apply to a run
        whose timing the series know (``TimeSeries.start_times``).
    centre
        Subtract each input's mean, so that A holds the average coupling and not that at rest.
    """

    regions: Sequence[str]
    _: KW_ONLY
    connections: Sequence[str] = ()
    drives: Sequence[str] = ()
    modulations: Sequence[str] = ()
    hemodynamics: Hemodynamics = "canonical"
    slices: int = 32
    delay: float = 0.0
    centre: bool = False
    _terms: tuple[Term, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        typed = [(f.name, getattr(self, f.name), f.type) for f in fields(self) if f.init]
        with naming_wrong_types(typed):
            self._read()

    def _read(self) -> None:
        for name in ("regions", *_FORMS):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        _check_options(self)
        terms = [Term(region, region) for region in self.regions]
        for group in _FORMS:
            terms += [parse_term(text, group, self.regions) for text in getattr(self, group)]
        object.__setattr__(self, "_terms", tuple(dict.fromkeys(terms)))

    @property
    def parameters(self) -> tuple[str, ...]:
        """Names: self-connections, connections, drives, then modulations."""
        return tuple(term.name for term in self._terms)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The trial types that drive or modulate."""
        return tuple(dict.fromkeys(term.input for term in self._terms if term.input))

    def without(self, *names: str) -> "Model":
        """The reduced model that lacks these regions, inputs or parameters.

        A region or an input takes its parameters with it, and a connection its modulations.
        """
        parts = {name for name in names if name in (*self.regions, *self.inputs)}
        gone = {term_named(self, name) for name in names if name not in parts}
        if selves := [term.name for term in gone if term.kind == "self"]:
            raise UsageError(f"A self-connection cannot be removed: {listing(selves)}. Fix it.")
        kept = [
            term
            for term in self._terms
            if term not in gone
            and Term(term.target, term.source) not in gone
            and not parts & set(term)
        ]
        regions = [region for region in self.regions if region not in parts]
        return replace(self, regions=regions, **by_group(kept))


def terms_of(model: Model) -> tuple[Term, ...]:
    """The model's parameters, in the order of their names."""
    return model._terms


def term_named(model: Model, name: str) -> Term:
    """The parameter with this name, however it is spaced."""
    for term in terms_of(model):
        if "".join(term.name.split()) == "".join(name.split()):
            return term
    raise UsageError(f"The model has no parameter {name!r}. {suggest(name, model.parameters)}")


def by_group(terms: Iterable[Term]) -> dict:
    """The names of some parameters, under the keys that list them in a model."""
    kinds = [(term.kind, term.name) for term in terms]
    return {
        "connections": [name for kind, name in kinds if kind == "connection"],
        "drives": [name for kind, name in kinds if kind == "drive"],
        "modulations": [name for kind, name in kinds if kind in ("modulation", "gate")],
    }


def unreached(model: Model) -> list[str]:
    """The regions that no drive can reach, and whose predicted series is therefore flat."""
    reached: set[str | None] = {None}
    for _ in model.regions:
        reached |= {t.target for t in terms_of(model) if {t.source, t.gate} <= reached}
    return [region for region in model.regions if region not in reached]


def _check_options(model: Model) -> None:
    if not model.regions or len(set(model.regions)) != len(model.regions):
        raise UsageError(f"A DCM needs regions, each named once; got {list(model.regions)}.")
    if not model.drives:
        raise UsageError(
            "A deterministic DCM is silent without a driving input. Add one to drives, such as "
            f"'Task -> {model.regions[0]}'."
        )
    if model.hemodynamics not in get_args(Hemodynamics):
        raise UsageError(f"hemodynamics must be canonical or balloon; got {model.hemodynamics!r}.")
    if not 1 <= model.slices <= 1024 or model.slices != int(model.slices):
        raise UsageError(f"slices must be a whole number from 1 to 1024; got {model.slices}.")
    if not abs(model.delay) <= 60:
        raise UsageError(f"delay must be at most 60 seconds either way; got {model.delay}.")


def parse_term(text: str, group: str, regions: Sequence[str]) -> Term:
    """Read one entry of a model's connections, drives or modulations."""
    before, _, target = (part.strip() for part in text.rpartition("->"))
    if not before or "->" in before or (group == "modulations" and ":" not in before[1:]):
        raise UsageError(f"Cannot read {text!r} in {group}. Write it like {_FORMS[group]}.")
    if group == "drives":
        if before in regions:
            raise UsageError(f"{text!r} in drives starts at a region. Move it to connections.")
        term = Term(target, input=before)
    elif group == "connections":
        term = Term(target, before)
    else:
        # Either name may hold a colon itself.
        cuts = [(before[:i].strip(), before[i + 1 :].strip()) for i in _colons(before)]
        cause, source = next((cut for cut in cuts if cut[1] in regions), cuts[-1])
        term = Term(target, source, gate=cause) if cause in regions else Term(target, source, cause)
    for region in (term.source, term.target):
        if region is not None and region not in regions:
            raise UsageError(
                f"{text!r} in {group} names {region!r}, which is not among the model's regions. "
                f"{suggest(region, regions)}"
            )
    return term


def _colons(text: str) -> list[int]:
    return [i for i, character in enumerate(text) if character == ":" and i > 0]
