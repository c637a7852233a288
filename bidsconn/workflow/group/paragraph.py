"""The methods text of the group tests."""

from collections.abc import Iterator, Sequence

from bidsconn.dataset.participants import used_as
from bidsconn.settings.group import GroupSettings
from bidsconn.workflow.group.design import Design
from bidsconn.workflow.group.modelling import Question

_INTERACTION = {
    "additive": "whose interaction was tested against the weighted additive fit to the medians.",
    "wrs2": "with the interaction test of R's WRS2, which is too liberal under a main effect.",
}


_WORKS = {
    "Freedman & Lane, 1983": "Freedman, D., & Lane, D. (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business & Economic Statistics, 1, 292-298.",
    "Winkler et al., 2014": "Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M., & "
    "Nichols, T. E. (2014). Permutation inference for the general linear model. NeuroImage, 92, "
    "381-397.",
    "Winkler et al., 2015": "Winkler, A. M., Webster, M. A., Vidaurre, D., Nichols, T. E., & "
    "Smith, S. M. (2015). Multi-level block permutation. NeuroImage, 123, 253-268.",
    "Bell & McCaffrey, 2002": "Bell, R. M., & McCaffrey, D. F. (2002). Bias reduction in standard "
    "errors for linear regression with multi-stage samples. Survey Methodology, 28, 169-181.",
    "Zalesky et al., 2010": "Zalesky, A., Fornito, A., & Bullmore, E. T. (2010). Network-based "
    "statistic: identifying differences in brain networks. NeuroImage, 53, 1197-1207.",
    "Holm, 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics, 6, 65-70.",
    "Shrout & Fleiss, 1979": "Shrout, P. E., & Fleiss, J. L. (1979). Intraclass correlations: uses "
    "in assessing rater reliability. Psychological Bulletin, 86, 420-428.",
    "Seabold & Perktold, 2010": "Seabold, S., & Perktold, J. (2010). statsmodels: econometric and "
    "statistical modeling with Python. Proceedings of the 9th Python in Science Conference, 92-96.",
    "Kruskal & Wallis, 1952": "Kruskal, W. H., & Wallis, W. A. (1952). Use of ranks in "
    "one-criterion variance analysis. Journal of the American Statistical Association, 47, "
    "583-621.",
    "Wilcox, 2012": "Wilcox, R. R. (2012). Introduction to Robust Estimation and Hypothesis "
    "Testing (3rd ed.). Academic Press.",
    "Benjamini & Hochberg, 1995": "Benjamini, Y., & Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B, 57, 289-300.",
}


def sample_size(design: Design) -> str:
    """Such as ``92 scans of 55 subjects`` or ``289 subjects in 151 clusters``."""
    scans = f"{len(design.table):,} scans of " * design.repeated
    clusters = "" if design.families is None else f" in {design.families.nunique():,} clusters"
    return f"{scans}{len(set(design.people)):,} subjects{clusters}"


def describe_tests(
    design: Design, settings: GroupSettings, pooled: Sequence[str], networks: bool
) -> tuple[str, list[str]]:
    """The sentences on the tests that ran, and the works that they cite."""
    tests = [] if design.table.empty else design.tests(settings)
    sentences = [
        *(_of_glm(design, settings, networks) if "glm" in tests else ()),
        *(_of_mixed(design) if "mixed" in tests else ()),
        *(text for test, text in _of_factors(design, settings).items() if test in tests),
    ]
    if sentences:
        opening = f"Edge measures and node degrees were compared in {sample_size(design)}"
        sentences = [
            opening + f", pooled over {' and '.join(pooled)}" * bool(pooled) + ".",
            *(f"The term {name} was {used_as(column)}." for name, column in design.table.items()),
            *sentences,
            f"The false discovery rate was held at {settings.alpha:g} within each method, measure, "
            "term and test (Benjamini & Hochberg, 1995).",
        ]
    if design.repeated:
        kind = "ICC(3,1)" if design.within else "ICC(1,1)"
        sentences.append(f"Test-retest reliability is {kind} (Shrout & Fleiss, 1979).")
    text = " ".join(sentences)
    return text, [work for cited, work in _WORKS.items() if cited in text]


def _of_glm(design: Design, settings: GroupSettings, networks: bool) -> Iterator[str]:
    yield (
        f"A general linear model had the terms {', '.join(design.terms)}. Each was tested given "
        "the others, apart from the interactions that contain it, with at least "
        f"{settings.permutations} permutations (Freedman & Lane, 1983)."
    )
    if settings.variances == "unequal" or not design.independent:
        yield (
            "The statistic was studentised by a sandwich estimate (Bell & McCaffrey, 2002), which "
            "allows for unequal variances (Winkler et al., 2014). Where the design bore on the "
            "spread of the edges, a finding also had to pass with the variance pooled over scans."
        )
    if design.within:
        levels, scans = design.levels()[design.within], design.table[design.within][design.known]
        held = scans.groupby(design.people[design.known]).nunique()
        yield (
            f"The repeated factor was {design.within} ({', '.join(levels)}); "
            f"{(held == len(levels)).sum()} of {len(held)} subjects had every level."
        )
    questions = (
        {term: Question.of(design, term) for term in design.terms} if design.repeated else {}
    )
    if within := [term for term, question in questions.items() if question.within]:
        yield f"For {', '.join(within)}, each subject had a mean of their own."
    if not design.independent:
        units = ["a subject's scans"] * design.repeated
        units += [] if design.families is None else [f"subjects with one {design.families.name}"]
        yield (
            f"The permutations kept together {' and '.join(units)} (Winkler et al., 2015), and the "
            "sandwich estimate allowed for their dependence."
        )
    if design.site:
        yield f"Scans were permuted within each {design.site}."
    if any(
        design.blocks[factor].shape[1] > 1 for factor in design.factors if factor in design.terms
    ):
        yield "Where a factor passed, each two of its levels were compared (Holm, 1979)."
    threshold = (
        f"p < {settings.component_p:g}"
        if settings.component_p
        else "a threshold set by the network's size"
    )
    yield (
        "Each network was also tested as a whole, by its sum of squares over all edges, and by the "
        f"mass of its connected components at {threshold} (Zalesky et al., 2010)."
    )
    if networks:
        yield "The mean edges within and between the atlas's networks were tested like edges."


def _of_mixed(design: Design) -> Iterator[str]:
    levels = ["subject"] * design.repeated
    levels += [] if design.families is None else [str(design.families.name)]
    yield (
        f"A linear mixed model with the terms {', '.join(design.terms)} and a random intercept for "
        f"each {' and '.join(levels)} was fitted by restricted maximum likelihood (Seabold & "
        "Perktold, 2010), and its terms had Wald F tests."
    )


def _of_factors(design: Design, settings: GroupSettings) -> dict[str, str]:
    factors = design.factors
    sentences = {
        "kruskal": "Each factor was tested by ranks (Kruskal & Wallis, 1952).",
        "qanova": f"The groups' {settings.quantile:g} quantiles were compared with at least "
        f"{settings.resamples} bootstrap resamples (Wilcox, 2012).",
    }
    if len(factors) > 1:
        sentences["med2way"] = (
            f"{' and '.join(factors[:2])} entered a two-way ANOVA on medians (Wilcox, 2012), "
            + _INTERACTION[settings.med2way]
        )
    return sentences if factors else {}
