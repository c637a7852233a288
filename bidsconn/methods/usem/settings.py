"""The ``[usem]`` section, which ``gimme`` shares."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

from bidsconn.settings.options import Rule, Section, option


@dataclass(frozen=True)
class UsemSettings(Section):
    """Options of ``usem``. All but ``paths`` hold for ``gimme`` too."""

    order: int = option(
        1, "The highest lag of the first search, in volumes.", at_least=1, at_most=20
    )
    max_order: int | None = option(
        None,
        "The highest lag that order validation may reach. Without it, 6 s and at least 3 volumes.",
        at_least=1,
        at_most=20,
    )
    paths: tuple[str, ...] = option(
        (),
        "A confirmatory uSEM: fit these paths, and neither search nor revise. Write 'A -> B', "
        "'A[t-1] -> B', 'task -> B' or 'task: A[t-1] -> B'. gimme does not read it.",
    )
    autoregressive: bool = option(True, "Each region's own lag 1 is free from the start and stays.")
    required: tuple[str, ...] = option((), "Paths that are in every model.")
    forbidden: tuple[str, ...] = option((), "Paths that are in no model.")
    inputs: tuple[str, ...] = option(
        (),
        "Makes it an euSEM: trial types, which are convolved with the double gamma, or columns of "
        "a table of series, which are used as they are.",
        role="inputs",
    )
    input_lags: tuple[int, ...] = option((0, 1), "Lags of the inputs' direct effects.")
    modulation_lags: tuple[int, ...] = option(
        (1,), "Lags of the paths that the inputs may modulate; empty for no modulation."
    )
    modulated: tuple[str, ...] = option(
        (), "Regions whose outgoing paths may be modulated. Without it, all."
    )
    alpha: float = option(0.05, "Significance level of every test.", above=0, below=1)
    correction: Literal["bonferroni", "none"] = option(
        "bonferroni",
        "Divide alpha by the number of candidate paths, or in the group search by the number of "
        "subjects, up to 10.",
    )
    stop: Literal["significance", "fit", "either"] = option(
        "significance",
        "Stop freeing paths when no modification index is significant, when two of four fit "
        "indices are excellent, or at whichever comes first.",
    )
    reorient: bool = option(
        True, "Turn an individual contemporaneous path round when that fits better."
    )
    revise: bool = option(
        True, "Revise a model until its residuals are white. They are tested in any case."
    )
    whiteness: Literal["all", "indices"] = option(
        "all",
        "White residuals pass the portmanteau test and the test of the strongest absent path; or, "
        "as in the paper, the two-of-four rule alone.",
    )
    split: int | Literal["runs", "conditions"] | None = option(
        None,
        "When the residuals stay coloured, also fit so many equal parts of the series, each run, "
        "or the blocks of each trial type.",
        at_least=2,
    )
    conventions: Literal["standard", "lisrel", "rgimme"] = option(
        "standard",
        "lisrel computes with N - 1. rgimme follows R gimme 10.0, quirks included.",
    )

    def idle(self, running: Collection[str]) -> Iterator[Rule]:
        yield "usem" not in running, "usem.paths", "usem is not run. Add it to --methods"
        yield not self.inputs, "usem.input_lags usem.modulat*", "there is no input. Set usem.inputs"
        yield not self.modulation_lags, "usem.modulated", "usem.modulation_lags is empty"
        confirmatory = self.paths and "gimme" not in running
        yield confirmatory, "usem.stop usem.reorient usem.revise", "usem.paths fixes the model"
        yield self.conventions == "rgimme", "usem.reorient", "R gimme's conventions turn no path"
