"""The unified structural equation model (uSEM), and its extension to task inputs (euSEM).

With eta the regions and u the inputs (Beltz and Molenaar 2015, equations 4 and 5):

    eta(t) = A eta(t) + sum_q Phi_q eta(t - q)
             + sum_r gamma_r u(t - r) + sum_q,r tau_qr eta(t - q) u(t - r) + zeta(t)
"""

from collections.abc import Sequence
from typing import Any

from bidsconn.models.sem.design import Subject, series_and_inputs
from bidsconn.models.sem.individual import fit_subject
from bidsconn.models.sem.result import UsemResult
from bidsconn.models.sem.rules import Rules
from bidsconn.models.sem.terms import Terms
from bidsconn.models.stepping import at_step


def usem(
    data: Any, *, tr: float | None = None, paths: Sequence[str] | None = None, **options: Any
) -> UsemResult:
    """Map one subject's contemporaneous and lagged paths, and validate the temporal order.

    Parameters
    ----------
    data
        (volumes, regions) array, data frame or TimeSeries.
    tr
        Repetition time in seconds; needed with events, and for ``max_order`` to follow it.
    paths
        Fit these paths, with the own lags and ``required``, and neither search nor revise. Write
        ``"A -> B"``, ``"A[t-1] -> B"``, ``"task -> B"`` or ``"task: A[t-1] -> B"``.

    Other Parameters
    ----------------
    order : int, default 1
        The highest lag of the first search.
    max_order : int, optional
        The highest lag that a revision may reach. By default it covers 6 s, and is at least 3.
    autoregressive : bool, default True
        Each region's own lag 1 is free from the start and stays.
    required, forbidden : sequence of str
        Paths that are always, or never, in the model.
    inputs : sequence of str
        Trial types, which are convolved with the double gamma; or columns or ready inputs of
        ``data``, which are used as they are.
    input_lags : sequence of int, default (0, 1)
        Lags of the inputs' direct effects.
    modulation_lags : sequence of int, default (1,)
        Lags of the paths that the inputs may modulate, and of the inputs that do it.
    modulated : sequence of str
        Regions whose outgoing paths may be modulated; all by default.
    alpha : float, default 0.05
    correction : {"bonferroni", "none"}
        Whether alpha is divided by the number of candidate paths.
    stop : {"significance", "fit", "either"}
        Stop growing when no modification index is significant, when two of four fit indices are
        excellent, or at whichever comes first.
    reorient : bool, default True
        Turn a contemporaneous path round when that fits better, since the search may have chosen
        its direction while the model still lacked other paths.
    revise : bool, default True
        Revise the model until its residuals are white. They are tested in any case.
    whiteness : {"all", "indices"}
        White residuals pass the portmanteau test and the test of the strongest absent path; or,
        as in the paper, the two-of-four rule alone.
    split : int, "runs" or "conditions", optional
        When the residuals stay coloured, also fit so many equal parts, each run, or the blocks
        of each trial type.
    conventions : {"standard", "lisrel", "rgimme"}
        ``"lisrel"`` uses N - 1. ``"rgimme"`` follows R gimme 10.0, quirks included.
    low_passed : {"step", "keep"}, optional
        Fit low-passed series at the step that their band can carry, or as they are. Lags and
        orders are in volumes, and are rounded up to whole steps. The default is ``"step"`` under
        the standard conventions.

    Returns
    -------
    UsemResult
        Its ``status`` says when the listed paths cannot be estimated.

    Raises
    ------
    Excluded
        Too few usable volumes, or constant or collinear variables.
    """
    rules = Rules.of(options)
    series = series_and_inputs(data, rules.inputs, tr)
    series = at_step(series, rules.stepping)
    terms = Terms(series.regions, rules, series.tr, series.step)
    listed = terms.parse([paths] if isinstance(paths, str) else paths or ())
    terms.check_allowed(listed)
    levels = terms.starting_levels(listed, "listed")
    return fit_subject(Subject(series, terms), levels, confirmatory=paths is not None)
