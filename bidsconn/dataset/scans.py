"""Each subject's candidate runs, from BIDS names or from --bold-pattern."""

import collections
from collections.abc import Iterable
from pathlib import Path

from bidsconn.dataset.entities import CIFTI, RUN, Named, label_of, only, parse
from bidsconn.dataset.layout import Tree
from bidsconn.dataset.patterns import Match, Pattern
from bidsconn.dataset.pipelines import layout_of
from bidsconn.dataset.sources import Source, check_folder, find_source, given_folder, raw_dataset
from bidsconn.errors import DataError, MissingInputError
from bidsconn.settings import Settings

#: The task of files whose names have none.
DEFAULT_TASK = "rest"
#: The space of normalised images whose names have none.
DEFAULT_SPACE = "MNI152"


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
        if self.source.layout != "normalised":
            return file
        usual = "fsLR" if file.extension == CIFTI else DEFAULT_SPACE
        space = label_of("space", (self._settings.space or usual).partition(":")[0])
        return file._replace(entities={"space": space, **file.entities})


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
        for match in _matches(pattern, asked_subjects(settings)):
            if not (barred and match.path.parent.resolve().is_relative_to(barred)):
                self.fields[match.path] = match.fields
                self._files[match.entities["sub"]].append(self._named(match))
        if not self._files:
            raise MissingInputError(
                f"--bold-pattern {pattern.text!r} matches no file under {source.tree.root}. "
                "Check it with ls, with * for each placeholder."
            )

    def subjects(self) -> set[str]:
        """Everyone with a match."""
        return set(self._files)

    def candidates(self, subject: str) -> list[Named]:
        """The matches of a subject."""
        return self._files.get(subject, [])

    def _named(self, match: Match) -> Named:
        file, tasks = parse(match.path), self._settings.task_label
        task = label_of("task", tasks[0]) if len(tasks) == 1 else DEFAULT_TASK
        named = only(file.entities, (*RUN, "part", "res", "den"))
        extension = CIFTI if match.path.name.endswith(CIFTI) else file.extension
        entities = {"task": task} | named | match.entities
        return self._completed(Named(match.path, entities, "bold", extension))


def open_catalogue(bids_dir: Path, settings: Settings, output_dir: Path | None) -> Catalogue:
    """Find the source of the runs."""
    check_folder(bids_dir, "BIDS_DIR")
    if settings.bold_pattern is None:
        return Catalogue(find_source(bids_dir, settings.derivatives, output_dir), settings)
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
