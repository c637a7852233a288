"""Options that the user gave and that have no effect, each with the reason."""

import collections
import fnmatch
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from bidsconn.errors import listing
from bidsconn.formats.tables import fold
from bidsconn.methods.options import OPTIONS
from bidsconn.methods.registry import NAMES, get_method
from bidsconn.settings import Settings
from bidsconn.settings.load import Layer
from bidsconn.settings.options import Rule, Section

_LABELS = ("participant_label", "session_label", "task_label")


@dataclass(frozen=True)
class Job:
    """What is known of a job once it is planned. What a level cannot know is left out.

    Attributes
    ----------
    methods
        Those that this job runs, or prepares for the group level.
    kinds
        Of the runs, at the participant level.
    has_motion
        Whether any subject's head motion is known, at the group level.
    tests
        The group tests that suit the design, at the group level.
    """

    settings: Settings
    methods: Collection[str]
    kinds: Collection[str] = ()
    has_motion: bool | None = None
    tests: Collection[str] | None = None


def without_effect(own: Layer, job: Job) -> list[str]:
    """A sentence for each reason why some of the user's own options do nothing in this job."""
    rules = [rule for rule in _rules(job, own) if rule[0]]
    idle = collections.defaultdict(list)
    for key in own:
        for _, patterns, reason in rules:
            if any(fnmatch.fnmatchcase(key, pattern) for pattern in patterns.split()):
                idle[reason].append(key)
                break
    return [_sentence(keys, reason) for reason, keys in idle.items()]


def of_the_participant_level(keys: Iterable[str], recorded: Collection[str]) -> list[str]:
    """The sentence for options that the group level neither reads nor finds ``recorded``."""
    idle = [
        key
        for key in keys
        if OPTIONS[key].stage in ("select", "series")
        and key not in _LABELS
        and (key not in recorded or key == "regions")
    ]
    reason = "the group level reads no run. Use the participant level for that"
    return [_sentence(idle, reason)] if idle else []


def _sentence(keys: list[str], reason: str) -> str:
    spelled = listing(key if "." in key else f"--{key.replace('_', '-')}" for key in keys)
    return f"{spelled} {'has' if len(keys) == 1 else 'have'} no effect: {reason}."


def _rules(job: Job, own: Layer) -> Iterator[Rule]:
    """The first rule that holds for an option gives its reason."""
    yield from _of_methods(job)
    yield from _of_inputs(job)
    yield from _of_tests(job, own)
    yield from _switched_off(job)


def _of_methods(job: Job) -> Iterator[Rule]:
    running = [get_method(name) for name in job.methods]
    read = {section for method in running for section in method.sections}
    tables = not job.kinds or "table" in job.kinds  # whose task columns are then no regions
    for name in NAMES:
        own = (o for key, o in OPTIONS.items() if key.startswith(f"{name}."))
        keys = " ".join(o.key for o in own if not (tables and o.role == "inputs"))
        yield name not in read, keys, f"{name} is not run. Add it to --methods"
    yield not any(m.time == "steps" for m in running), "low_passed", "no method here takes steps"
    yield all(m.all_pairs for m in running), "group.min_share", "no method here is sparse"


def _of_inputs(job: Job) -> Iterator[Rule]:
    kinds = set(job.kinds)
    yield kinds and "raw" not in kinds, "raw.*", "the runs are not raw images"
    yield kinds == {"table"}, "min_coverage", "the runs are tables, which have no voxels"
    yield job.has_motion is False, "group.max_motion", "the series came without head motion"


def _of_tests(job: Job, own: Layer) -> Iterator[Rule]:
    settings = job.settings
    of_glm = "group.permutations group.variances group.component_p"
    users = {"glm": of_glm, "qanova": "group.resamples group.quantile", "med2way": "group.med2way"}
    asked = settings.group.tests
    tests = asked if job.tests is None else job.tests
    yield settings.formula, "factors covariates", "--formula is the whole design. Add them to it"
    if unsuited := [test for test in asked if test not in tests]:
        reason = "takes no formula, and only independent scans"
        if unsuited == ["mixed"]:
            reason = "needs repeated scans or --clusters"
        yield (
            True,
            " ".join(users.get(test, "") for test in unsuited),
            f"its test {reason}. Leave it out",
        )
        yield (
            True,
            "group.tests",
            f"{listing(unsuited)} is left out, as it {reason}. Remove it from the list",
        )
    one_way = {"glm", "mixed", "kruskal", "qanova"}.intersection(tests)
    yield (
        not one_way and len(settings.factors) < 2,
        "factors",
        "no test takes one factor. Add glm to group.tests",
    )
    if "mixed" not in tests:
        users["glm"] += " covariates group.site"
    for test, keys in users.items():
        reason = f"only {test} uses that, and it is not run. Add {test} to group.tests"
        yield test not in tests, keys, reason
    yield (
        settings.within or settings.clusters,
        "group.variances",
        "dependent scans are always studentised. Leave it out",
    )
    if job.has_motion is not None:  # until the group level, a design can still be added
        factors = len(settings.factors)
        named = [*settings.factors, *re.findall(r"[\w.]+", settings.formula or "")]
        stray = [n for n in own.get("group.bins", ()) if fold(n) not in map(fold, named)]
        yield stray, "group.bins", f"nothing is cut for {listing(stray)}. Add it to --factors"
        yield (
            not (factors or settings.covariates or settings.formula or settings.within),
            f"group.tests group.site {of_glm}",
            "nothing is tested. Add --factors or --covariates",
        )
        yield not factors, users["qanova"], "no groups are compared. Add --factors"
        yield factors < 2, "group.med2way", "med2way needs two factors. Add one to --factors"


def _switched_off(job: Job) -> Iterator[Rule]:
    settings = job.settings
    yield settings.scheduler, "nprocs mem_mb work_dir", "the workers are those of --scheduler"
    replaced = settings.regressors and settings.denoise == "compcor"
    yield replaced, "denoise", "--regressors replaces its regressors"
    for section in vars(settings).values():
        if isinstance(section, Section):
            yield from section.idle(job.methods)
