"""The methods text of the group tests."""

from bidsconn.settings.group import GroupSettings
from bidsconn.workflow.group.design import Design

_KRUSKAL = (
    "Kruskal, W. H., & Wallis, W. A. (1952). Use of ranks in one-criterion variance analysis. "
    "Journal of the American Statistical Association, 47, 583-621."
)
_WILCOX = (
    "Wilcox, R. R. (2012). Introduction to Robust Estimation and Hypothesis Testing (3rd ed.). "
    "Academic Press."
)
_FREEDMAN = (
    "Freedman, D., & Lane, D. (1983). A nonstochastic interpretation of reported significance "
    "levels. Journal of Business & Economic Statistics, 1, 292-298."
)
_BENJAMINI = (
    "Benjamini, Y., & Hochberg, Y. (1995). Controlling the false discovery rate: a practical and "
    "powerful approach to multiple testing. Journal of the Royal Statistical Society B, "
    "57, 289-300."
)
_INTERACTION = {
    "additive": "whose interaction was tested against the weighted additive fit to the medians.",
    "wrs2": "with the interaction test of R's WRS2, which is too liberal under a main effect.",
}


def describe_tests(design: Design, settings: GroupSettings) -> tuple[str, list[str]]:
    """The sentences on the tests that this design allows, and the works that they cite."""
    factors = design.factors
    sentences = {
        "glm": (
            not design.table.empty,
            f"A general linear model with the terms {', '.join(design.table)} tested each term "
            "given the others"
            + (f", and then the {' x '.join(factors[:2])} interaction," if len(factors) > 1 else "")
            + f" with at least {settings.permutations} permutations (Freedman & Lane, 1983).",
            _FREEDMAN,
        ),
        "kruskal": (
            bool(factors),
            "Each factor was tested by ranks (Kruskal & Wallis, 1952).",
            _KRUSKAL,
        ),
        "qanova": (
            bool(factors),
            f"The groups' {settings.quantile:g} quantiles were compared with at least "
            f"{settings.resamples} bootstrap resamples (Wilcox, 2012).",
            _WILCOX,
        ),
        "med2way": (
            len(factors) > 1,
            f"{' and '.join(factors[:2])} entered a two-way ANOVA on medians (Wilcox, 2012), "
            + _INTERACTION[settings.med2way],
            _WILCOX,
        ),
    }
    used = [entry[1:] for test, entry in sentences.items() if entry[0] and test in settings.tests]
    if not used:
        return "", []
    opening = "Edge measures and node degrees were compared across subjects."
    closing = (
        f"The false discovery rate was held at {settings.alpha:g} within each method, measure, "
        "term and test (Benjamini & Hochberg, 1995)."
    )
    return " ".join([opening, *(text for text, _ in used), closing]), [
        *(work for _, work in used),
        _BENJAMINI,
    ]
