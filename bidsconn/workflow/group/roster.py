"""Who is still in the study. Results stay in the output folder after their inputs are removed."""

import collections
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from bidsconn.derivatives.origin import Dataset, Origin
from bidsconn.derivatives.reader import Analysis
from bidsconn.errors import listing


@dataclass(eq=False)
class Roster:
    """``listed`` are the subjects of participants.tsv.

    Scans that are gone from a study which still has most of its others were removed. When most
    are gone they were archived, or are not mounted, and participants.tsv alone decides.
    """

    dataset: Dataset
    listed: Collection[str]
    _archived: set[str] = field(default_factory=set)

    def screen(self, units: Sequence[Analysis]) -> list[Analysis]:
        """The units, with those that were removed from the study excluded. No file changes."""
        alike: dict[object, dict[Analysis, bool]] = collections.defaultdict(dict)
        for unit in units:
            if unit.base.done and (origin := Origin.of(unit)).files:
                entities = unit.base.entities
                kind = origin.source, entities.get("ses"), entities.get("task")
                alike[kind][unit] = any(self.dataset.find(origin, outside=True))
        reasons = self._unlisted({u: has for own in alike.values() for u, has in own.items()})
        for own in alike.values():
            gone = [unit for unit, has in own.items() if not has and unit not in reasons]
            if len(gone) <= sum(own.values()):
                reasons |= dict.fromkeys(gone, "its scans are no longer in the dataset")
            elif len(gone) < len(own) and any(own.values()):
                self._archived.update(map(_subject, gone))
        return [_excluded(unit, reasons[unit]) if unit in reasons else unit for unit in units]

    def doubts(self, units: Iterable[Analysis]) -> list[str]:
        """Warnings that name the analysed subjects who may have been meant to be removed."""
        subjects, warnings = set(map(_subject, units)), []
        if gone := subjects & self._archived:
            warnings.append(
                f"The scans of {_named(gone)} are no longer in the dataset, and their earlier "
                "results are used. Remove their rows from participants.tsv, or choose subjects "
                "with --participant-label, if they have left the study."
            )
        if self.listed and (unlisted := subjects.difference(self.listed)):
            warnings.append(
                f"participants.tsv does not list {_named(unlisted)}, whose results are used. "
                "Add their rows, or remove their scans too if they have left the study."
            )
        return warnings

    def _unlisted(self, has_scans: dict[Analysis, bool]) -> dict[Analysis, str]:
        """The units of subjects who lost their row, and their scans or their raw folder."""
        subjects = set(map(_subject, has_scans))
        unlisted = subjects.difference(self.listed)
        if not self.listed or not unlisted:
            return {}
        with_folder = {s for s in subjects if (self.dataset.bids_dir / f"sub-{s}").is_dir()}
        with_scans = {_subject(unit) for unit, has in has_scans.items() if has}
        gone = unlisted - (with_folder or with_scans)
        reason = "they are no longer in participants.tsv or in the dataset"
        return {unit: reason for unit in has_scans if _subject(unit) in gone}


def _subject(unit: Analysis) -> str:
    return unit.base.entities["sub"]


def _named(subjects: Iterable[str]) -> str:
    return listing(f"sub-{subject}" for subject in sorted(subjects))


def _excluded(unit: Analysis, why: str) -> Analysis:
    reason = f"Removed from the study: {why}. The earlier results stay in the output folder."
    record = {**unit.base.record, "Status": "excluded", "Reason": reason}
    return replace(unit, base=replace(unit.base, record=record))
