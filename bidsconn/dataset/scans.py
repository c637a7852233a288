"""Each subject's candidate runs, from BIDS names or from --bold-pattern."""

import collections
import contextlib
import re
from collections.abc import Iterable
from pathlib import Path

from bidsconn.dataset.entities import (
    CIFTI,
    GIFTI,
    RUN,
    SURFACES,
    Named,
    label_of,
    parse,
    space_entities,
)
from bidsconn.dataset.filters import make_filters
from bidsconn.dataset.layout import Tree
from bidsconn.dataset.patterns import Match, Pattern
from bidsconn.dataset.pipelines import layout_of, traits_of
from bidsconn.dataset.sources import Source, check_folder, find_source, given_folder, raw_dataset
from bidsconn.errors import BidsconnError, DataError, MissingInputError, UsageError
from bidsconn.formats import images
from bidsconn.formats.parcellated import PARCELLATED
from bidsconn.settings import Settings

#: The task of files whose names have none.
DEFAULT_TASK = "rest"
#: The space of normalised images whose names have none.
DEFAULT_SPACE = "MNI152"

#: In a name outside BIDS, other pairs such as ``swf-0005`` are no entities.
_KEPT = (*RUN, "part", "res", "den", "desc", "hemi")


class Catalogue:
    """The runs of a BIDS folder."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        #: What the placeholders of --bold-pattern matched in each file.
        self.fields: dict[Path, dict[str, str]] = {}
        self._settings = settings

    def subjects(self) -> set[str]:
        """Everyone with a folder."""
        return set(self.source.tree.subjects())

    def candidates(self, subject: str) -> list[Named]:
        """Every version of every run of a subject."""
        found = [f for f in self.source.tree.files(subject) if layout_of(f) == self.source.layout]
        if strays := [file for file in found if file.entities["sub"] != subject]:
            raise DataError(
                f"{strays[0].path} is not named after its folder, sub-{subject}. A label has only "
                "letters and digits; rename or move the file."
            )
        return [self._completed(file) for file in found]

    def misnamed(self, subject: str) -> list[Path]:
        """Files that would be runs, but for a name such as ``task-go-nogo``."""
        return [
            file.path
            for file in ([] if self.fields else self.source.tree.files(subject))
            if "-" in file.suffix
            and layout_of(file._replace(suffix=file.suffix.rpartition("_")[2]))
            == self.source.layout
        ]

    def _completed(self, file: Named) -> Named:
        """SPM's and other pipelines' names do not say which space they are in."""
        if self.source.layout != "normalised" or "space" in file.entities:
            return file
        usual = "fsLR" if file.extension in SURFACES else DEFAULT_SPACE
        if file.extension == GIFTI and "fs_LR" not in file.path.name:
            usual = "surface"
        with contextlib.suppress(BidsconnError):  # the run's own checks will say what is wrong
            usual = traits_of(file).space or usual
        return file._replace(entities=space_entities(self._settings.space or usual) | file.entities)


class PatternCatalogue(Catalogue):
    """The runs that --bold-pattern matches."""

    def __init__(
        self, source: Source, settings: Settings, pattern: Pattern, output_dir: Path | None
    ) -> None:
        super().__init__(source, settings)
        self._files = collections.defaultdict(list)
        inside_output = output_dir and source.tree.root.resolve().is_relative_to(
            output_dir.resolve()
        )
        barred = None if inside_output or not output_dir else output_dir.resolve()
        for match in _images(list(_matches(pattern, asked_subjects(settings)))):
            if not (barred and match.path.parent.resolve().is_relative_to(barred)):
                self.fields[match.path] = match.fields
                self._files[match.entities["sub"]].append(self._named(match))
        if not self._files:
            raise MissingInputError(
                f"--bold-pattern {pattern.text!r} matches no file under {source.tree.root}. "
                + pattern.why_none()
            )

    def subjects(self) -> set[str]:
        """Everyone with a match."""
        return set(self._files)

    def candidates(self, subject: str) -> list[Named]:
        """The matches of a subject."""
        return [self._completed(file) for file in self._files.get(subject, [])]

    def _named(self, match: Match) -> Named:
        file, tasks = parse(match.path), self._settings.task_label
        task = label_of("task", tasks[0]) if len(tasks) == 1 else DEFAULT_TASK
        name = match.path.name
        if name.endswith(PARCELLATED):
            raise UsageError(
                f"{match.path} is parcellated CIFTI, which holds region series and no image. Read "
                "such files with bidsconn-tools import."
            )
        extension = CIFTI if name.endswith(CIFTI) else GIFTI if name.endswith(".gii") else None
        named = {k: v for k, v in file.entities.items() if k in _KEPT or name.startswith("sub-")}
        entities = {"task": task} | named | match.entities
        return Named(match.path, entities, "bold", extension or file.extension)


def open_catalogue(bids_dir: Path, settings: Settings, output_dir: Path | None) -> Catalogue:
    """Find the source of the runs."""
    check_folder(bids_dir, "BIDS_DIR")
    if settings.bold_pattern is None:
        tables = make_filters(settings).tables
        source = find_source(bids_dir, settings.derivatives, output_dir, tables=tables)
        return Catalogue(source, settings)
    base = given_folder(bids_dir, settings.derivatives)
    pattern = Pattern(settings.bold_pattern, base, "--bold-pattern")
    pattern.require("subject")
    raw = Tree(bids_dir) if settings.derivatives else raw_dataset(bids_dir)
    return PatternCatalogue(Source(Tree(base), "normalised", raw), settings, pattern, output_dir)


def asked_subjects(settings: Settings) -> list[str]:
    """The labels of --participant-label, each once."""
    words = (word for text in settings.participant_label for word in text.replace(",", " ").split())
    return sorted({label_of("sub", word) for word in words})


def _matches(pattern: Pattern, subjects: list[str]) -> Iterable[Match]:
    """Going straight to the subjects' paths spares a listing of everyone's."""
    direct = [
        pattern.find({"subject": label}) + pattern.find({"subject": f"sub-{label}"})
        for label in subjects
    ]
    if direct and all(direct):
        return [match for matches in direct for match in matches]
    return [match for match in pattern.find() if all(match.entities.values())]


def _images(matches: list[Match]) -> list[Match]:
    """Without the sidecars that a ``*`` caught, and with one file of each header and data pair."""
    paths = {match.path for match in matches if images.ENDING.search(match.path.name)}

    def is_second(path: Path) -> bool:
        first = re.sub(r"\.BRIK(\.gz)?$", ".HEAD", re.sub(r"\.hdr$", ".img", path.name))
        return first != path.name and path.with_name(first) in paths

    return [m for m in matches if m.path in paths and not is_second(m.path)] or matches
