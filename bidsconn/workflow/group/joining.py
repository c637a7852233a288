"""Which scans are analysed together: ``--within`` and ``--pool``."""

import collections
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bidsconn.derivatives import names
from bidsconn.derivatives.reader import Analysis
from bidsconn.errors import UsageError, listing
from bidsconn.settings import Settings
from bidsconn.settings.group import ENTITIES

logger = logging.getLogger(__name__)


class Joined(NamedTuple):
    """The entities whose labels are not analysed apart."""

    within: str | None = None
    pooled: tuple[str, ...] = ()

    @classmethod
    def of(cls, units: Sequence[Analysis], settings: Settings) -> "Joined":
        """From the settings, or else from what every subject's participant job was given."""
        within, pooled = settings.within, settings.pool
        if not (within or pooled):
            within, pooled = _asked(units, "within"), _asked(units, "pool") or ()
            within = within if within and repeats(units, within) else None
        if within in pooled:
            raise UsageError(f"--within and --pool both name {within}. Keep one.")
        if within and units and not repeats(units, within):
            raise UsageError(f"--within {within}: nobody has two. {_why_not(units, within)}")
        return cls(within, tuple(dict.fromkeys(pooled)))

    @property
    def entities(self) -> tuple[str, ...]:
        """As the options spell them."""
        return (*filter(None, [self.within]), *self.pooled)

    @property
    def keys(self) -> list[str]:
        """As file names spell them."""
        return [ENTITIES[entity] for entity in self.entities]


def person_of(scan: str) -> str:
    """The subject of a member of a cohort, such as ``01`` or ``01_ses-2``."""
    return scan.partition("_")[0]


def scan_of(entities: Mapping[str, str], keys: Iterable[str]) -> str:
    """A member's name: the subject's label, and then these entities."""
    plain = _plain(entities)
    return names.stem({k: plain[k] for k in ("sub", *keys) if k in plain}).removeprefix("sub-")


def identifiers(scans: Sequence[str]) -> dict[str, list[str]]:
    """The columns that name some members; ``scan_id`` only if that is not the subject."""
    people = [f"sub-{person_of(scan)}" for scan in scans]
    own = [f"sub-{scan}" for scan in scans]
    return {"participant_id": people} | ({} if own == people else {"scan_id": own})


def labels_of(unit: Analysis) -> dict[str, str]:
    """A unit's entities, with ``run-01`` as ``run-1``."""
    return _plain(unit.base.entities)


def repeats(units: Iterable[Analysis], entity: str) -> bool:
    """Whether anyone has two labels of an entity."""
    key = ENTITIES[entity]
    labelled = [unit for unit in units if key in unit.base.entities]
    return len(grouped(labelled, ["sub", key])) > len(grouped(labelled, ["sub"]))


def split(units: Sequence[Analysis], joined: Joined) -> list[tuple[dict[str, str], list[Analysis]]]:
    """By task and session, and by any other entity in which one subject's units differ."""
    cohorts = []
    always = [key for key in ("ses", "task") if key not in joined.keys]
    for same_task in grouped(units, always).values():
        keys = set(always)
        for own in grouped(same_task, ["sub", *joined.keys]).values():
            keys |= {key for key in names.ENTITY_ORDER if len(grouped(own, [key])) > 1}
        cohorts += [(dict(key), own) for key, own in grouped(same_task, sorted(keys)).items()]
    return sorted(cohorts, key=lambda cohort: names.stem(cohort[0]))


def advise(cohorts: Sequence[tuple[dict[str, str], list[Analysis]]], joined: Joined) -> list[str]:
    """The entities that split the study although nobody has two labels. The log says so."""
    apart = []
    for entity, key in ENTITIES.items():
        labels = sorted({entities[key] for entities, _ in cohorts if key in entities})
        if len(labels) < 2:
            continue
        if not repeats((unit for _, units in cohorts for unit in units), entity):
            apart.append(entity)
            logger.warning("%s", pooling_advice(entity))
        elif entity == "session" and not joined.within:
            logger.info("Each session is analysed apart. Add --within session to test the change.")
    return apart


def pooling_advice(entity: str) -> str:
    """What to say when labels are sites, dates or vendors."""
    return (
        f"Each {entity} label is analysed apart, although nobody has two, so no analysis holds the "
        f"whole sample. Add --pool {entity} if the labels are sites, dates or vendors."
    )


def grouped(units: Iterable[Analysis], keys: Sequence[str]) -> dict[Any, list[Analysis]]:
    """The units, by those of these entities that they have."""
    groups = collections.defaultdict(list)
    for unit in units:
        entities = labels_of(unit)
        groups[tuple((key, entities[key]) for key in keys if key in entities)].append(unit)
    return groups


def _plain(entities: Mapping[str, str]) -> dict[str, str]:
    run = entities.get("run", "")
    return {**entities, **({"run": str(int(run))} if run.isdigit() else {})}


def _asked(units: Sequence[Analysis], key: str) -> Any:
    asked = [unit.base.record.get("Requested", {}).get(key) for unit in units if unit.base.done]
    return asked[0] if asked and asked.count(asked[0]) == len(asked) else None


def _why_not(units: Sequence[Analysis], entity: str) -> str:
    labels = sorted({labels_of(unit).get(ENTITIES[entity], "") for unit in units} - {""})
    if len(labels) > 1:
        return f"If its labels ({listing(labels, 4)}) are sites or dates, use --pool {entity}."
    if entity == "run":
        return "A subject's runs are joined unless the participant level is run with --per-run."
    return f"Run the participant level for another {entity}, or check the label options."
