"""Which units are analysed together, and who is left out."""

import collections
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bidsconn.dataset.entities import template_of
from bidsconn.dataset.global_signal import GLOBAL_KEY, among, in_any
from bidsconn.derivatives import names, reader
from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.errors import (
    BidsconnError,
    DataError,
    MissingInputError,
    NothingSelectedError,
    listing,
)
from bidsconn.formats.tables import usual_spelling
from bidsconn.settings import Settings
from bidsconn.timeseries import TimeSeries
from bidsconn.workflow.group.joining import (
    Joined,
    advise,
    grouped,
    person_of,
    pooling_advice,
    repeats,
    scan_of,
    split,
)
from bidsconn.workflow.group.roster import Roster

_MOST_KEPT_BYTES = 100_000_000


class LeftOut(NamedTuple):
    """Why a subject is not in an analysis; ``status`` is excluded, failed or missing."""

    subject: str
    status: str
    reason: str

    @classmethod
    def of(cls, output: Output, scan: str) -> "LeftOut":
        """From the record of a member's step that is not done."""
        status = output.record["Status"]
        status = "missing" if status == "interrupted" else status
        return cls(scan, status, output.record["Reason"])

    def recorded(self) -> "LeftOut":
        """With the subject's own label, and the rest of a scan's name before the reason."""
        subject, _, rest = self.subject.partition("_")
        return LeftOut(subject, self.status, f"{rest}: {self.reason}" if rest else self.reason)


@dataclass(frozen=True, eq=False)
class Members:
    """The usable units of one cohort, and what there is to say about them.

    A unit's key is its subject's label. Where someone has two, the joined entities follow the
    label, as in ``01_ses-2``. ``read`` keeps some units' series for one more use,
    and ``shared`` is that of ``methods.base.Cohort``.
    """

    entities: Mapping[str, str]
    units: Mapping[str, Analysis]
    regions: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    warnings: tuple[str, ...]
    joined: Joined
    read: dict[str, TimeSeries] = field(default_factory=dict)
    shared: dict[type, Any] = field(default_factory=dict)

    @property
    def people(self) -> int:
        """How many subjects the units belong to."""
        return len(set(map(person_of, self.units)))

    def lacking(self, subject: str) -> list[str]:
        """The cohort's regions for which a subject has no data."""
        record = self.units[subject].base.record
        have = set(record["Regions"]) - set(record["MissingRegions"])
        return [name for name in self.regions if name not in have]

    def lacking_in_all(self, subjects: Iterable[str]) -> set[str]:
        """The cohort's regions for which none of some subjects has data."""
        return set(self.regions).intersection(*map(self.lacking, subjects))

    def global_signal(self, settings: Settings) -> bool | None:
        """Whether it has been regressed out. No statement undoes a removal that is on record."""
        recorded = in_any(_lost_global_signal(unit.base) for unit in self.units.values())
        stated = settings.group.upstream_global_signal
        return recorded or (stated == "removed" if stated else recorded)

    def damaged(self, steps: Mapping[str, Output]) -> dict[str, BidsconnError]:
        """By subject, why their series or a table of their step cannot be read."""
        errors = {}
        for subject, unit in self.units.items():
            try:
                unit.series()
                if subject in steps:
                    steps[subject].check()
            except BidsconnError as error:
                errors[subject] = error
        return errors

    def speller(self) -> Callable[[str], str]:
        """A function that gives a region's name in the cohort's letter case."""
        exact = set(self.regions)
        usual = {name.casefold(): name for name in self.regions}
        return lambda name: name if name in exact else usual.get(name.casefold(), name)


class SeriesBySubject(Mapping[str, TimeSeries]):
    """Some members' series, read on access, each with a column for every region of the cohort."""

    def __init__(self, members: Members, subjects: Iterable[str]) -> None:
        self._units = {subject: members.units[subject] for subject in subjects}
        self._regions, self._read = members.regions, members.read

    def __getitem__(self, subject: str) -> TimeSeries:
        unit = self._units[subject]
        if kept := self._read.pop(subject, None):
            return kept
        series = self._aligned(unit)
        if (len(self._read) + 1) * series.values.nbytes <= _MOST_KEPT_BYTES:
            self._read[subject] = replace(series, values=series.values.copy("K"))
        return series

    def _aligned(self, unit: Analysis) -> TimeSeries:
        series = replace(unit.series(), regions=tuple(unit.base.record["Regions"]))
        if series.regions == self._regions:
            return series
        absent = tuple(name for name in self._regions if name not in series.regions)
        values = np.hstack([series.values, np.full((len(series.values), len(absent)), np.nan)])
        return replace(series, values=values, regions=series.regions + absent).select(self._regions)

    def __iter__(self) -> Iterator[str]:
        return iter(self._units)

    def __len__(self) -> int:
        return len(self._units)


def gather(root: Path, settings: Settings, roster: Roster) -> list[Members]:
    """The cohorts in an output folder, of the subjects who are still in the study."""
    on_disk = reader.subjects(root)
    if not on_disk:
        raise MissingInputError(
            f"{root} holds no subject's results. Run the participant level first."
        )
    expected = sorted(_labels(settings.participant_label, "sub") or {*on_disk, *roster.listed})
    units, unreadable = [], []
    for subject in sorted(set(expected) & set(on_disk)):
        try:
            units += [unit for unit in reader.read_units(root, subject) if _wanted(unit, settings)]
        except BidsconnError as error:
            unreadable.append(LeftOut(subject, "failed", str(error)))
    units = roster.screen(units)
    refused = [unit.base for unit in units if "atlas" not in unit.base.entities]
    fitted = [unit for unit in units if "atlas" in unit.base.entities]
    joined = Joined.of(fitted, settings)
    cohorts = split(fitted, joined)
    if not cohorts:
        damage = "".join(f" {item.reason}" for item in unreadable[:3])
        raise NothingSelectedError(
            f"{root} holds no participant results for these subjects, sessions and tasks. "
            f"Check the labels, or run the participant level first.{damage}"
        )
    named = {names.ANALYSIS: settings.analysis} if settings.analysis else {}
    apart = advise(cohorts, joined)
    elsewhere = {unit.base.entities["sub"] for unit in fitted} if apart else set()
    expected = [subject for subject in expected if subject not in elsewhere]
    found = (
        _members(entities | named, own, joined, refused, unreadable, expected, settings)
        for entities, own in cohorts
    )
    return [replace(m, warnings=(*map(pooling_advice, apart), *m.warnings)) for m in found]


def refuse_mixed(what: str, outputs: Mapping[str, Output]) -> None:
    """Raise when the subjects' steps were not all made with the same settings."""
    values: dict[str, dict[str, list[str]]] = collections.defaultdict(dict)
    for subject, output in outputs.items():
        for key, value in output.record["Settings"].items():
            values[key].setdefault(json.dumps(value, sort_keys=True), []).append(f"sub-{subject}")
    lines = [
        f"\n  {key} = {value} for {listing(subjects, 100 if rank else 12)}"
        for key, made in values.items()
        if len(made) > 1
        for rank, (value, subjects) in enumerate(sorted(made.items(), key=lambda v: -len(v[1])))
    ]
    if lines:
        raise DataError(
            f"The subjects' {what} were made with different settings, and cannot be compared:"
            f"{''.join(lines)}\nRun the participant level again for all of them with one set of "
            "settings (finished units are skipped), or choose subjects with --participant-label."
        )


def _lost_global_signal(series: Output) -> bool | None:
    """A record of release 0.2.0 or earlier has only our own settings."""
    made_with = series.record["Settings"]
    by_us = made_with.get("global_signal") or among(made_with.get("regressors") or ())
    return True if by_us else series.record.get(GLOBAL_KEY)


def _labels(given: Iterable[str], key: str) -> set[str]:
    return {label.removeprefix(f"{key}-") for label in given}


def _wanted(unit: Analysis, settings: Settings) -> bool:
    entities = unit.base.entities
    filters = {"ses": settings.session_label, "task": settings.task_label}
    return all(
        not given or key not in entities or entities[key] in _labels(given, key)
        for key, given in filters.items()
    )


def _members(
    entities: dict[str, str],
    units: Sequence[Analysis],
    joined: Joined,
    refused: Sequence[Output],
    unreadable: Sequence[LeftOut],
    expected: Sequence[str],
    settings: Settings,
) -> Members:
    warnings = []
    if joined.within and not repeats((unit for unit in units if unit.base.done), joined.within):
        warnings.append(
            f"Nobody here has two usable labels of {joined.within}, so no change is tested. Check "
            "the exclusions."
        )
        joined = Joined(None, joined.entities)
    keys = joined.keys if len(grouped(units, ["sub"])) < len(units) else []
    done = {scan_of(unit.base.entities, keys): unit for unit in units if unit.base.done}
    refuse_mixed("series", {subject: unit.base for subject, unit in done.items()})
    done = _spelled_alike(done)
    regions = tuple({name: None for unit in done.values() for name in unit.base.record["Regions"]})
    members = Members(entities, done, regions, (), (), joined)

    def left_out_as(output: Output) -> LeftOut:
        return LeftOut.of(output, scan_of(output.entities, keys))

    checks = [left_out_as(output) for output in refused if overlap(output.entities, entities)]
    unfinished = [left_out_as(unit.base) for unit in units if not unit.base.done]
    reasons = {item.subject: item for item in (*unreadable, *unfinished, *checks)}
    for subject in done:
        reasons.pop(subject, None)
        if reason := _broken_rule(members, subject, settings):
            reasons[subject] = LeftOut(subject, "excluded", reason)
    kept = {subject: unit for subject, unit in done.items() if subject not in reasons}
    absent = "The participant level has no result for this subject."
    unseen = set(expected) - set(map(person_of, (*kept, *reasons)))
    left_out = sorted([*reasons.values(), *(LeftOut(s, "missing", absent) for s in unseen)])
    warnings += _differences(kept, joined)
    if since := [f"sub-{item.subject}" for item in checks if item.subject in kept]:
        warnings.append(
            f"The inputs of {listing(since)} failed their checks after these results were made; "
            "the earlier results are used. Check those inputs, and run the participant level again."
        )
    return Members(entities, kept, regions, tuple(left_out), tuple(warnings), joined)


def _spelled_alike(units: Mapping[str, Analysis]) -> dict[str, Analysis]:
    """The units with each region's name in the letter case that most of them use."""
    listed = [unit.base.record["Regions"] for unit in units.values()]
    usual = usual_spelling(listed)
    if len(usual) in (0, len(set().union(*listed))):
        return dict(units)

    def respelled(base: Output) -> Output:
        keys = ("Regions", "MissingRegions")
        lists = {key: [usual[name.casefold()] for name in base.record[key]] for key in keys}
        return replace(base, record={**base.record, **lists})

    return {subject: replace(unit, base=respelled(unit.base)) for subject, unit in units.items()}


def overlap(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Whether two names can share a scan: one without a session or task may hold them all."""
    return all(one[key] == other[key] for key in ("ses", "task") if key in one and key in other)


def _broken_rule(members: Members, subject: str, settings: Settings) -> str | None:
    motion = members.units[subject].base.record["MeanFramewiseDisplacement"]
    limit = settings.group.max_motion
    if limit is not None and motion is not None and motion > limit:
        return f"Mean framewise displacement is {motion:.3g} mm, above group.max_motion {limit:g}."
    if settings.group.complete_only and (lacking := members.lacking(subject)):
        return f"No data for {listing(lacking)}, and group.complete_only is set."
    return None


def _differences(units: Mapping[str, Analysis], joined: Joined) -> list[str]:
    """Ways in which the scans differ that are no setting, but can pass for a group effect."""
    traits = {
        "repetition time (s), and so in the delay of a lag": lambda o: (
            f"{o.record['RepetitionTime']:.4g}"
        ),
        "kind of input": lambda o: o.record["Kind"],
        "space": lambda o: template_of(o.entities) or "none",
        "acquisition": lambda o: o.entities.get("acq", "none"),
        "set of regions": lambda o: f"{len(o.record['Regions'])} from {min(o.record['Regions'])}",
    }
    if "acq" in joined.keys:
        del traits["acquisition"]
    warnings = []
    for trait, value_of in traits.items():
        tally = collections.Counter(value_of(unit.base) for unit in units.values())
        if len(tally) > 1:
            spread = listing(f"{value} in {count}" for value, count in tally.most_common())
            warnings.append(
                f"Subjects differ in their {trait}: {spread}. Add that to participants.tsv and to "
                "--covariates, or analyse them apart."
            )
    return warnings
