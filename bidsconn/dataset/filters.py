"""The labels and the filter file with which a user selects runs."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import Named, canonical, pybids_entities, short_key, template_of
from bidsconn.errors import DataError, UsageError, suggest
from bidsconn.formats.json_file import read_json
from bidsconn.settings import Settings

#: Allowed labels by short key. None allows a file without the entity, and ``*`` any label.
Query = Mapping[str, frozenset[str | None]]

#: Queries of fMRIPrep and giga_connectome that select files which are not read here.
_OTHER_QUERIES = ("fmap", "sbref", "flair", "t2w", "roi", "pet", "mask")
_SPECIAL = {"<Query.NONE: 1>": None, "<Query.ANY: 2>": "*", "<Query.REQUIRED: 2>": "*"}


@dataclass(frozen=True)
class Filters:
    """Queries for runs and for T1w images. ``labels`` holds --session-label and --task-label."""

    labels: Query
    bold: Query
    t1w: Query
    #: Whether the filter file asks for tables of series, where there are images too.
    tables: bool = False

    def check_names(self, present: Collection[str], path: Path | None) -> None:
        """Refuse an entity that neither BIDS nor any run has, and that would select nothing."""
        known = {*pybids_entities(), "extension"}
        for query, own in ((self.bold, present), (self.t1w, ())):
            for key in query.keys() - known - {*own}:
                if key not in _long_names().values():
                    hint = suggest(key, [*_long_names(), *sorted(own)])
                    if None not in query[key] or hint.startswith("Did you mean"):
                        raise UsageError(f"{path}: no run has an entity {key!r}. {hint}")

    def keeps_labels(self, file: Named) -> bool:
        """Whether a run is of a selected session and task."""
        return matches(file, self.labels)

    def keeps(self, file: Named) -> bool:
        """Whether a run is selected."""
        return self.keeps_labels(file) and matches(file, self.bold)


def make_filters(settings: Settings) -> Filters:
    """The filters of the settings. A file that lacks an entity passes its ``--*-label``."""
    labels = {
        key: frozenset({None, *(label.removeprefix(f"{key}-") for label in given)})
        for key, given in (("ses", settings.session_label), ("task", settings.task_label))
        if given
    }
    queries = _read_queries(settings.bids_filter_file) if settings.bids_filter_file else {}
    bold, t1w = (dict(queries.get(name, {})) for name in ("bold", "t1w"))
    t1w.pop("suffix", None)
    return Filters(labels, bold, t1w, tables=bold.pop("suffix", None) == {"timeseries"})


def matches(file: Named, query: Query) -> bool:
    """Whether a file has an allowed label for every entity of a query."""
    labels = {key: {canonical(key, label), "*"} for key, label in file.entities.items()}
    labels["extension"] = {file.extension.lstrip("."), "*"}
    space, _, cohort = (template := template_of(file.entities) or "").partition("+")
    if cohort:
        labels["space"] |= {space, template}
        labels.setdefault("cohort", {"*"}).add(cohort)
    return all(not allowed.isdisjoint(labels.get(key, {None})) for key, allowed in query.items())


def _read_queries(path: Path) -> dict[str, Query]:
    try:
        content = {name.lower(): query for name, query in read_json(path).items()}
    except DataError as error:
        raise UsageError(str(error)) from error
    for name, query in content.items():
        if name not in ("bold", "t1w", *_OTHER_QUERIES) or not isinstance(query, dict):
            raise UsageError(
                f'{path}: {name!r} is not a query. Write the filters under "bold" or "t1w", '
                'as in {"bold": {"session": "1"}}.'
            )
    return {name: _query(content[name]) for name in ("bold", "t1w") if name in content}


def _query(given: Mapping[str, Any]) -> Query:
    query = {}
    for name, value in given.items():
        if name != "datatype":
            key = name if name in pybids_entities() else _long_names().get(name, name)
            values = value if isinstance(value, list) else [value]
            query[key] = frozenset(_label(key, item) for item in values)
    return query


def _label(key: str, value: Any) -> str | None:
    text = None if value is None else _SPECIAL.get(str(value), str(value))
    return text and canonical(key, text.removeprefix(f"{key}-").lstrip("."))


@functools.cache
def _long_names() -> dict[str, str]:
    """The keys in file names, by the names that pybids and BIDS give the entities."""
    from bids.layout import Config

    keys = {"resolution": "res", "density": "den", "description": "desc", "statistic": "stat"}
    keys |= {"hemisphere": "hemi", "segmentation": "seg"}
    for config in ("bids", "derivatives"):
        for entity in Config.load(config).entities.values():
            if (key := short_key(entity.pattern)) and entity.name not in ("suffix", "extension"):
                keys[entity.name] = key
    return keys
