"""The options that uSEM and GIMME share, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, get_args, get_origin

from scipy import special

from bidsconn.errors import UsageError, suggest
from bidsconn.models.arguments import check_choice, check_count, check_level
from bidsconn.models.stepping import LowPassed

#: A subject's tests are corrected for the subjects, but for no more than so many. Otherwise a
#: path that everyone has would be lost by adding subjects.
_MOST_SUBJECTS = 10

#: The paper's highest order, the seconds that it covered there, and the bound at any other TR.
PAPER_ORDER, MEMORY, MOST_ORDER = 3, 6.0, 20


@dataclass(frozen=True)
class Rules:
    """Each field is described in :func:`bidsconn.models.usem`."""

    order: int = 1
    max_order: int | None = None
    autoregressive: bool = True
    required: Sequence[str] = ()
    forbidden: Sequence[str] = ()
    inputs: Sequence[str] = ()
    input_lags: Sequence[int] = (0, 1)
    modulation_lags: Sequence[int] = (1,)
    modulated: Sequence[str] = ()
    alpha: float = 0.05
    correction: Literal["bonferroni", "none"] = "bonferroni"
    stop: Literal["significance", "fit", "either"] = "significance"
    reorient: bool = True
    revise: bool = True
    whiteness: Literal["all", "indices"] = "all"
    split: int | Literal["runs", "conditions"] | None = None
    conventions: Literal["standard", "lisrel", "rgimme"] = "standard"
    low_passed: LowPassed | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Rules":
        """Rules from a caller's keyword arguments."""
        known = [item.name for item in fields(cls)]
        for name in options:
            if name not in known:
                raise UsageError(f"There is no option {name!r}. {suggest(name, known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if get_origin(item.type) is Literal:
                check_choice(item.name, value, get_args(item.type))
            if get_origin(item.type) is Sequence:
                single = isinstance(value, str | Real)
                unique = dict.fromkeys([value] if single else value)
                object.__setattr__(self, item.name, tuple(unique))
        check_count("order", self.order, least=1)
        if self.max_order is not None:
            check_count("max_order", self.max_order, least=1)
        for name in ("input_lags", "modulation_lags"):
            for lag in getattr(self, name):
                check_count(f"Each of {name}", lag, least=0)
        if self.split not in (None, "runs", "conditions"):
            check_count('split, unless it is "runs" or "conditions",', self.split, least=2)
        check_level("alpha", self.alpha)
        if self.inputs and not (self.input_lags or self.modulation_lags):
            raise UsageError("The inputs can have no effect: give input_lags or modulation_lags.")

    def top_order(self, tr: float | None, step: int) -> int:
        """The highest lag, in steps of so many volumes, that a path between regions may have."""
        if self.max_order is not None:
            top = in_steps(self.max_order, step)
        elif step == 1 and self.conventions != "standard":
            top = PAPER_ORDER
        else:
            covering = min(round(MEMORY / (tr * step)), MOST_ORDER) if tr else 0
            top = max(covering, PAPER_ORDER if step == 1 else 2)
        return max(in_steps(self.order, step), top)

    @property
    def stepping(self) -> LowPassed:
        """What to do with low-passed series. LISREL and R take them as they are."""
        return self.low_passed or ("step" if self.conventions == "standard" else "keep")

    @property
    def own_memory(self) -> bool:
        """Whether own lags count as a nuisance to be modelled, and not as findings."""
        return self.autoregressive and self.conventions == "standard"

    @property
    def like_r(self) -> bool:
        """Whether the search follows R gimme 10.0, quirks included."""
        return self.conventions == "rgimme"

    def counted(self, subjects: int) -> int:
        """The subjects that the level of one subject's test is divided by."""
        return subjects if self.like_r else min(subjects, _MOST_SUBJECTS)

    def critical(self, tests: float) -> float:
        """The chi-square (1 df) that one of so many tests must reach."""
        divisor = max(tests, 1) if self.correction == "bonferroni" else 1
        return float(special.chdtri(1, min(self.alpha / divisor, 1)))


def in_steps(volumes: int, step: int) -> int:
    """A lag in steps of so many volumes, rounded up."""
    return -(-volumes // step)
