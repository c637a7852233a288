"""Paths with placeholders, such as ``data/{subject}/run{run}/*.nii``."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from bidsconn.dataset.entities import label_of
from bidsconn.errors import DataError, MissingInputError, UsageError, listing, suggest

#: Placeholders, and the entities that they stand for.
PLACEHOLDERS = {"subject": "sub", "session": "ses", "task": "task", "acq": "acq"}
PLACEHOLDERS |= {"dir": "dir", "run": "run"}

_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
#: BIDS numbers its runs; HCP's are told apart by the direction of phase encoding, too.
_RUN = r"(?:[Rr]un[-_]?)?\d+|(?:[A-Za-z_]*\d+_)?(?:LR|RL|AP|PA)"
_DIRECTED = re.compile(r"(?:[A-Za-z_]*(\d+)_)?(LR|RL|AP|PA)")
_WILDCARDS = {"**/": "(?:.*/)?", "?": "[^/]"}


class Match(NamedTuple):
    """A file, and the text that stood in the place of each placeholder."""

    path: Path
    fields: dict[str, str]

    @property
    def entities(self) -> dict[str, str]:
        """The fields as BIDS labels."""
        fields: dict[str, str | None] = {**self.fields}
        if directed := _DIRECTED.fullmatch(self.fields.get("run", "")):
            fields |= {"run": directed[1], "dir": directed[2]}
        pairs = ((key, fields.get(name)) for name, key in PLACEHOLDERS.items())
        return {key: label_of(key, text) for key, text in pairs if text is not None}


class Pattern:
    """A pattern that is relative to ``base``. ``role`` names it in messages."""

    def __init__(self, text: str, base: Path, role: str) -> None:
        self.text, self.role = text, role
        plain = os.path.normpath(os.path.expanduser(text))  # noqa: PTH111
        self._base = base
        self._tokens = [token for token in _TOKEN.split(plain) if token]
        self.fields = {token[1:-1] for token in self._tokens if token.startswith("{")}
        if unknown := sorted(self.fields - PLACEHOLDERS.keys()):
            hint = suggest(unknown[0], PLACEHOLDERS)
            raise UsageError(f"{role} {text!r} has no placeholder {{{unknown[0]}}}. {hint}")
        if re.search(r"\}[*{]|\*\{", plain):
            raise UsageError(
                f"{role} {text!r} has a placeholder next to * or to another placeholder, so the "
                "label's end is unknown. Put the character that parts them between."
            )

    def require(self, name: str) -> None:
        """Refuse a pattern that lacks a placeholder."""
        if name not in self.fields:
            raise UsageError(
                f"{self.role} {self.text!r} needs {{{name}}} where the {name}'s label stands, as "
                "in 'data/{subject}/rest.*'. Put it in quotes."
            )

    def find(self, known: Mapping[str, str] | None = None) -> list[Match]:
        """The files that match, by path, with some placeholders fixed as ``known``."""
        fixed = {name: text for name, text in (known or {}).items() if name in self.fields}
        wild, exact = self._compiled(fixed)
        found = []
        for name in sorted(glob.glob(wild, root_dir=self._base, recursive=True)):  # noqa: PTH207
            match = exact.fullmatch(name)
            if match and not (self._base / name).is_dir():
                found.append(Match(self._base / name, fixed | match.groupdict()))
        return found

    def occurs(self) -> bool:
        """Whether any file matches, without listing them all."""
        wild, exact = self._compiled({})
        return any(map(exact.fullmatch, glob.iglob(wild, root_dir=self._base, recursive=True)))  # noqa: PTH207

    def why_none(self) -> str:
        """The cause and the fix, when no file matches."""
        wild, _ = self._compiled({})
        near = next(glob.iglob(wild, root_dir=self._base, recursive=True), None)  # noqa: PTH207
        if near is None:
            return "Check it with ls, with * for each placeholder."
        if (self._base / near).is_dir():
            return f"It matches folders, such as {near}. Add the files' names."
        lettered = Pattern(self.text.replace("{run}", "{dir}"), self._base, self.role)
        if "dir" not in self.fields and lettered.occurs():
            return (
                f"{near} is there, but {{run}} takes only a number, LR, RL, AP or PA. Use {{dir}}, "
                "which takes any label; such runs are joined too."
            )
        return (
            f"{near} is there, but a placeholder would be empty, or differ between its places, or "
            "{run} would be no number. Put * in that place."
        )

    def find_one(self, known: Mapping[str, str], run: Path) -> Path:
        """The one file that belongs to a run; its label may be spelled with ``sub-`` or without."""
        found = self.find(known)
        if not found and "subject" in known:
            label = label_of("sub", known["subject"])
            spellings = ({**known, "subject": text} for text in (label, f"sub-{label}"))
            found = [match for spelling in spellings for match in self.find(spelling)]
        if not found:
            raise MissingInputError(
                f"{self.role} {self.text!r} matches no file for {run}. Check the pattern."
            )
        if len(found) > 1:
            raise DataError(
                f"{self.role} matches several files for {run}: {listing(m.path for m in found)}. "
                "Make it match one; it may hold {session}, {task}, {dir} and {run}."
            )
        return found[0].path

    def _compiled(self, fixed: Mapping[str, str]) -> tuple[str, re.Pattern[str]]:
        wild, exact, seen = "", "", set()
        for token in self._tokens:
            name = token[1:-1] if token.startswith("{") else None
            if name is not None and name not in fixed:
                shape = _RUN if name == "run" else "[^/]+?"
                exact += f"(?P={name})" if name in seen else f"(?P<{name}>{shape})"
                wild += "*"
                seen.add(name)
            elif name is None and _TOKEN.fullmatch(token):
                wild, exact = wild + token, exact + _WILDCARDS.get(token, "[^/]*")
            else:
                literal = token if name is None else fixed[name]
                wild, exact = wild + glob.escape(literal), exact + re.escape(literal)
        return wild, re.compile(exact)
