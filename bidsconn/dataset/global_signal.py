"""Whether the global or grey-matter signal has been regressed out of a run. None: nobody knows."""

import re
from collections.abc import Iterable, Sequence

from bidsconn.dataset.runs import Run

#: In our sidecars and records, and in any sidecar that a user adds it to.
GLOBAL_KEY = "GlobalSignalRegressed"
#: XCP-D's strategy: its name, or its whole configuration.
STRATEGY_KEY = "NuisanceParameters"

_GLOBAL = re.compile(r"global|whole.?brain|gr[ae]y|(?<![a-z])(gsr?|gmr?|wb)(?![a-z])", re.I)
_UNNAMED = re.compile(r"regressor_\d+")
_STRATEGIES = {
    **dict.fromkeys(("27p", "36p"), True),
    **dict.fromkeys(("24p", "acompcor", "aroma", "none"), False),
}


def among(regressors: Iterable[object]) -> bool:
    """Whether one of some regressors is named like that signal."""
    return any(_GLOBAL.search(str(name)) for name in regressors)


def in_any(answers: Iterable[bool | None]) -> bool | None:
    """One removal counts for all, and so does one doubt."""
    known = set(answers)
    return True if True in known else None if None in known else False


def regressed(run: Run, regressors: Sequence[str]) -> bool | None:
    """Before the run came to us, or with our ``regressors``."""
    unnamed = any(map(_UNNAMED.fullmatch, regressors))
    return in_any(
        [_upstream(run, by_us=bool(regressors)), among(regressors), None if unnamed else False]
    )


def _upstream(run: Run, *, by_us: bool) -> bool | None:
    """An image that is denoised ``by_us``, with its confounds, has not been denoised before."""
    stated, strategy = run.metadata.get(GLOBAL_KEY), run.metadata.get(STRATEGY_KEY)
    if isinstance(stated, bool):
        return stated
    if strategy:
        name = str(strategy.get("name") if isinstance(strategy, dict) else strategy).lower()
        return _STRATEGIES.get(name, among([strategy]) or None)
    if isinstance(listed := run.metadata.get("ConfoundRegressors"), list) and listed:
        # Our own sidecars list only the last regression.
        return among(listed) or (None if "DenoisingStrategy" in run.metadata else False)
    if run.denoised:
        return False if run.denoised.left else None
    return False if run.kind == "raw" or (run.kind != "table" and run.confounds and by_us) else None
