"""The labels and the filter file with which a user selects runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import RUN, Named, canonical, short_key
from bidsconn.errors import DataError, UsageError, suggest
from bidsconn.formats.json_file import read_json
from bidsconn.settings import Settings

#: Allowed labels by short key. None allows a file without the entity, and ``*`` any label.
Query = Mapping[str, frozenset[str | None]]

_SHORT_KEYS = (*RUN, "part", "res", "den", "desc", "atlas", "seg", "stat", "extension")
#: Queries of fMRIPrep and giga_connectome that select files which are not read here.
_OTHER_QUERIES = ("fmap", "sbref", "flair", "t2w", "roi", "pet", "mask")
_SPECIAL = {"<Query.NONE: 1>": None, "<Query.ANY: 2>": "*", "<Query.REQUIRED: 2>": "*"}


@dataclass(frozen=True)
class Filters:
    """Queries for runs and for T1w images. ``labels`` holds --session-label and --task-label."""

    labels: Query
    bold: Query
    t1w: Query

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
    return Filters(labels, queries.get("bold", {}), queries.get("t1w", {}))


def matches(file: Named, query: Query) -> bool:
    """Whether a file has an allowed label for every entity of a query."""
    entities = {**file.entities, "extension": file.extension.lstrip(".")}
    return all(
        canonical(key, entities.get(key)) in allowed or (key in entities and "*" in allowed)
        for key, allowed in query.items()
    )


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
    return {name: _query(content[name], path) for name in ("bold", "t1w") if name in content}


def _query(given: Mapping[str, Any], path: Path) -> Query:
    query = {}
    for name, value in given.items():
        if name not in ("datatype", "suffix"):
            key = name if name in _SHORT_KEYS else _short_key(name, path)
            values = value if isinstance(value, list) else [value]
            query[key] = frozenset(_label(key, item) for item in values)
    return query


def _label(key: str, value: Any) -> str | None:
    text = None if value is None else _SPECIAL.get(str(value), str(value))
    return text and canonical(key, text.removeprefix(f"{key}-").lstrip("."))


def _short_key(name: str, path: Path) -> str:
    """The key in file names of the entity that pybids calls ``name``."""
    from bids.layout import Config

    keys = {"resolution": "res", "density": "den", "description": "desc"}
    for config in ("bids", "derivatives"):
        for entity in Config.load(config).entities.values():
            if key := short_key(entity.pattern):
                keys[entity.name] = key
    if name not in keys:
        raise UsageError(f"{path}: there is no entity {name!r}. {suggest(name, keys)}")
    return keys[name]
