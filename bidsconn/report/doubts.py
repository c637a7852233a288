"""From the warnings of the records, which are plain sentences, to ranked doubts with remedies.

A doubt's weight is what is at stake times the share of the subjects whom it concerns. A warning's
remedy starts at its first clause that gives an order. Warnings that open with the same cause are
one doubt, whichever methods raise them.
"""

import collections
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from bidsconn.derivatives.reader import Analysis, Output
from bidsconn.errors import listing

#: What is at stake: a result is missing, a named effect may be false, the data or the design
#: under every result are in question, or one method's numbers are.
FAILURE, EFFECT, DATA, METHOD = 100.0, 10.0, 4.0, 1.0

_MOST_LEADING, _LEAST_WEIGHT = 5, 0.15
_ORDERS = (
    "add|adjust|allow|avoid|censor|check|choose|compare|convert|correct|delete|do not|drop|exclude|"
    "fill|fit|forbid|give|import|interpret|keep|leave|look|lower|make|merge|multiply|name|pass|"
    "prefer|raise|read|remove|rename|repeat|report|rerun|run|see|select|set|state|test|treat|try|use"
)
_REMEDY = re.compile(
    rf"[.;:] (?=((if|before|to|for|where|when) [^.;]*, )?({_ORDERS}) (?!\d))", re.IGNORECASE
)
_CAUSE_END = re.compile(r", so |\. |\.$")
_TALLY = re.compile(r"(\d+) of ([1-9]\d*) subjects: ")
_POINTER = re.compile(r"\d+ rarer warnings ")
_NOT_DONE = {"excluded": "Excluded", "failed": "Failed", "interrupted": "Not finished"}


@dataclass(frozen=True)
class Doubt:
    """What to doubt and what to do about it. ``who`` names the methods or subjects concerned."""

    weight: float
    what: str
    remedy: str
    who: str = ""

    def __str__(self) -> str:
        return f"{self.who}{': ' * bool(self.who)}{self.what} {self.remedy}".strip()


@dataclass(frozen=True)
class _Warning:
    """One method's warning, or with no ``method`` one about the data. 0 subjects is no tally."""

    method: str
    what: str
    remedy: str
    count: int
    subjects: int

    @classmethod
    def of(cls, method: str, words: str) -> "_Warning":
        if tally := _TALLY.match(words):
            return cls(method, *split_remedy(words[tally.end() :]), int(tally[1]), int(tally[2]))
        return cls(method, *split_remedy(words), 0, 0)

    @property
    def cause(self) -> str:
        return _CAUSE_END.split(self.what)[0]

    @property
    def share(self) -> float:
        return self.count / self.subjects if self.subjects else 1.0


def ranked(doubts: Iterable[Doubt]) -> tuple[list[Doubt], list[Doubt]]:
    """The few doubts that lead, and the lesser ones, each the gravest first."""
    ordered = sorted(doubts, key=lambda doubt: -doubt.weight)
    leading = [doubt for doubt in ordered[:_MOST_LEADING] if doubt.weight >= _LEAST_WEIGHT]
    return leading, ordered[len(leading) :]


def split_remedy(words: str) -> tuple[str, str]:
    """What a warning says is wrong, and what it says to do, if anything."""
    if not (found := _REMEDY.search(words)):
        return words, ""
    remedy = words[found.end() :]
    return f"{words[: found.start()]}.", remedy[0].upper() + remedy[1:]


def why_not_done(output: Output) -> str:
    """The status of a step that has no result, and the reason."""
    status, reason = output.record["Status"], output.record.get("Reason", "no reason is recorded.")
    return f"{_NOT_DONE.get(status, status)}: {reason}"


def recorded_doubts(analysis: Analysis, relied_on: Collection[str] = ()) -> Iterator[Doubt]:
    """The failures and warnings of a unit or a cohort.

    Methods ``relied_on`` weigh double. Each further doubt about a method weighs half as much as
    the last, since the reader has been warned of it.
    """
    by_cause: dict[str, list[_Warning]] = {}
    for name, output in {"": analysis.base, **analysis.methods}.items():
        if name and not output.done:
            what, remedy = split_remedy(why_not_done(output))
            # A method that fits a group says nothing about the data of a cohort of one.
            alone = analysis.base.record.get("Subjects") == 1 and not output.record.get("LeftOut")
            stake = DATA * (not alone) if output.record["Status"] == "excluded" else FAILURE
            yield Doubt(stake, what, remedy or "Mend that and run again, or do without it.", name)
            continue
        for words in output.record.get("Warnings", ()):
            warning = _Warning.of(name, words)
            by_cause.setdefault(warning.cause, []).append(warning)
    merged = [
        (_merged(sorted(alike, key=lambda w: -w.share), relied_on), {w.method for w in alike})
        for alike in by_cause.values()
    ]
    heard: collections.Counter[str] = collections.Counter()
    for doubt, methods in sorted(merged, key=lambda pair: -pair[0].weight):
        yield replace(doubt, weight=doubt.weight / 2 ** min(heard[name] for name in methods))
        heard.update(methods - {""})


def _merged(alike: Sequence[_Warning], relied_on: Collection[str]) -> Doubt:
    """One doubt from warnings with one cause, the widest first. One with no remedy weighs less."""
    if _POINTER.match(alike[0].what):
        return Doubt(0, alike[0].what, "", alike[0].method)
    by_method = {w.method: [own for own in alike if own.method == w.method] for w in alike}
    weights = [
        (METHOD * (1 + (name in relied_on)) if name else DATA) * min(sum(w.share for w in own), 1)
        for name, own in by_method.items()
    ]
    weight = max(weights) + 0.25 * (sum(weights) - max(weights))
    said = list(dict.fromkeys(warning.what for warning in alike))
    openings = {what.partition(". ")[0].removesuffix(".") for what in said}
    shared = openings.pop() if len(openings) == 1 else alike[0].cause
    what = said[0] if len(said) == 1 else f"{shared}."
    if remedy := _remedies(alike):
        return Doubt(weight, what, remedy, _who(by_method))
    return Doubt(weight / 4, what, _last_resort(alike), _who(by_method))


def _remedies(alike: Sequence[_Warning]) -> str:
    """Each method's remedy for the most subjects; methods are named where their remedies differ."""
    widest = {w.method: w.remedy for w in reversed(alike) if w.remedy}
    methods: dict[str, list[str]] = {}
    for name in sorted(widest):
        methods.setdefault(widest[name], []).append(name or "the series")
    if len(methods) == 1:
        return next(iter(methods))
    return " ".join(f"For {listing(own)}: {remedy}" for remedy, own in methods.items())


def _last_resort(alike: Sequence[_Warning]) -> str:
    if alike[0].share < 0.5:
        return "Check that the results hold without those subjects (--participant-label)."
    if methods := [name for name in dict.fromkeys(w.method for w in alike) if name]:
        return f"Do not rest a claim on {' or '.join(methods)} alone."
    return "Check that this is what you meant, and state it with the results."


def _who(by_method: dict[str, list[_Warning]]) -> str:
    """The methods, and in how many subjects. Those of several warnings may overlap."""
    by_tally: dict[str, list[str]] = {}
    for name, (widest, *rest) in by_method.items():
        least = "at least " * (bool(rest) and widest.share < 1)
        tally = f"{least}{widest.count} of {widest.subjects} subjects" if widest.subjects else ""
        by_tally.setdefault(tally, []).extend([name] * bool(name))
    named = ((listing(own), tally) for tally, own in by_tally.items())
    return ", ".join(f"{own} ({tally})" if own and tally else own or tally for own, tally in named)
