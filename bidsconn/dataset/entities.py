"""BIDS file names taken apart, and the rule by which one file applies to another."""

import functools
import re
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from bidsconn.dataset.runs import Entities

#: What tells one scan from another.
SCAN = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run")
#: What a run keeps of its name.
RUN = (*SCAN, "echo", "space", "cohort")
NIFTI = (".nii.gz", ".nii")
CIFTI = ".dtseries.nii"
GIFTI = ".func.gii"
SURFACES = (CIFTI, GIFTI)
#: Its patterns look at a file's own name, where pybids' also match the folders above a dataset.
PYBIDS_CONFIG = resources.files("bidsconn") / "resources" / "pybids.json"

_PAIR = re.compile(r"([a-z]+)-([a-zA-Z0-9+]+)")
#: Tools put dots in labels that are no part of a run's own name: ``desc-denoiseScrubbing.5``.
_DOTTED_PAIR = re.compile(rf"(?!(?:{'|'.join(RUN)})-)([a-z]+)-([a-zA-Z0-9+.]+)")
_INDICES = ("run", "echo", "res")


class Named(NamedTuple):
    """A file and the parts of its name. ``suffix`` is every word that is not an entity.

    ``parts`` are the other files of the same image: a hemisphere, or the later volumes.
    """

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str
    parts: tuple[Path, ...] = ()


@functools.cache
def pybids_entities() -> dict[str, Any]:
    """The entities of our pybids configuration, by their keys in file names."""
    from bids.layout import Config

    entities = Config.load(str(PYBIDS_CONFIG)).entities.values()
    return {key: entity for entity in entities if (key := short_key(entity.pattern))}


def short_key(pattern: str | None) -> str | None:
    """The key in file names that a pybids pattern looks for, if it looks for one."""
    found = re.search(r"([a-z]+)-(?!z)", pattern or "")
    return found[1] if found else None


def parse(path: Path) -> Named:
    """Take a file's name apart. What pybids leaves of it is another ``key-label``, or a word."""
    from bids.layout import parse_file_entities

    last, dot, extension = path.name.rpartition("_")[2].partition(".")
    stem = "".join(path.name.rpartition("_")[:2]) + last
    known = pybids_entities()
    found = parse_file_entities(f"/{stem}", entities=known.values())
    entities = {key: str(found[e.name]) for key, e in known.items() if e.name in found}
    pairs, words = {f"{key}-{label}" for key, label in entities.items()}, []
    for part in (part for part in stem.split("_") if part not in pairs):
        if pair := _PAIR.fullmatch(part) or _DOTTED_PAIR.fullmatch(part):
            entities[pair[1]] = pair[2]
        else:
            words.append(part)
    return Named(path, entities, "_".join(words), dot + extension)


def canonical(key: str, label: str | None) -> str | None:
    """A label as it is compared: ``run-01`` is ``run-1``."""
    return str(int(label)) if key in _INDICES and label and label.isdigit() else label


def spellings(key: str, label: str) -> tuple[str, ...]:
    """The ways in which a label is commonly written."""
    plain = canonical(key, label) or label
    return tuple(dict.fromkeys((label, plain, plain.zfill(2)))) if key in _INDICES else (label,)


def key_of(entities: Entities, keys: tuple[str, ...]) -> tuple[str | None, ...]:
    """The canonical labels of some entities, None where absent."""
    return tuple(canonical(key, entities.get(key)) for key in keys)


def applies(general: Entities, specific: Entities) -> bool:
    """Whether ``specific`` has every entity of ``general``: the inheritance principle."""
    keys = tuple(general)
    return key_of(general, keys) == key_of(specific, keys)


def only(entities: Entities, keys: tuple[str, ...]) -> dict[str, str]:
    """Those of ``keys`` that are present, in that order."""
    return {key: entities[key] for key in keys if key in entities}


def template_of(entities: Entities) -> str | None:
    """A space with its cohort, as in ``MNIInfant+2``, however a name spells the two."""
    space, _, cohort = entities.get("space", "").partition("+")
    cohort = cohort or entities.get("cohort", "")
    number = str(int(cohort)) if cohort.isdigit() else cohort
    return f"{space}+{number}" if space and cohort else space or None


def same_scan(run: Named, files: Iterable[Named]) -> list[Named]:
    """The files of a run's scan, those of the same echo first."""
    scan, echo = key_of(run.entities, SCAN), key_of(run.entities, ("echo",))
    found = [file for file in files if key_of(file.entities, SCAN) == scan]
    return sorted(found, key=lambda file: key_of(file.entities, ("echo",)) != echo)


def by_session(files: Iterable[Named], run: Named) -> list[Named]:
    """The run's own session first, then files of no session, then the other sessions."""
    session = run.entities.get("ses")
    return sorted(files, key=lambda f: (f.entities.get("ses") != session, "ses" in f.entities))


def joins_others(file: Named, files: Iterable[Named], keys: tuple[str, ...]) -> bool:
    """Whether a file with no run number is named like others, but without one of ``keys``."""
    scan = only(file.entities, SCAN)
    return "run" not in scan and any(
        key in other.entities and key not in scan and applies(scan, other.entities)
        for other in files
        for key in keys
    )


def first(files: Iterable[Named]) -> Path | None:
    """The path of the first file, if there is one."""
    return next((file.path for file in files), None)


def alphanumeric(text: str) -> str:
    """Text as a BIDS label."""
    return re.sub(r"[^a-zA-Z0-9]", "", text)


def label_of(key: str, text: str) -> str:
    """The label in a folder's name or an identifier: ``sub-01`` and ``sub_01`` give ``01``."""
    prefix = "run[-_]?" if key == "run" else f"{key}[-_]"
    return re.sub(r"[^a-zA-Z0-9+]", "", re.sub(f"^{prefix}", "", text.strip(), flags=re.IGNORECASE))


def space_entities(space: str) -> dict[str, str]:
    """The entities of --space, which may have modifiers: ``MNIPediatricAsym:cohort-2:res-1``."""
    name, *modifiers = re.split(r":|_(?=[a-z]+-)", space.removeprefix("space-"))
    pairs = filter(None, map(_PAIR.fullmatch, modifiers))
    return {"space": label_of("space", name)} | {pair[1]: pair[2] for pair in pairs}
