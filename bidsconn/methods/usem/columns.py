"""What the columns of the uSEM and GIMME tables hold."""

from bidsconn.methods.base import Flag

EDGES = {
    "weight": "Standardised path",
    "selected": "1 for a path that is in the model",
    "estimate": "Path in the units of the series",
    "se": "Standard error of the estimate",
    "z": "Wald statistic: estimate over se; with the rgimme conventions, weight over weight_se",
    "p": "Two-sided p-value of z. It takes no account of the search that chose the path",
    "weight_se": "Standard error of the weight, by the delta method",
    "kind": "region: from a region. input: a task's direct effect. modulation: the source reads "
    "'task: region', and the task changes the path from that region",
    "level": "ar: an own lag, free from the start. listed: named in the settings. group, subgroup: "
    "shared with those subjects. individual: found for this subject",
    "reversible": "1 when a model with this arrow turned round fits exactly as well",
    "tied": Flag(
        "1 when the direction is arbitrary: the path is reversible, or it tied exactly with "
        "another in the search and names decided. A shared path is judged in the shared model"
    ),
}

_FIT = {
    "chisq": "Chi-square",
    "df": "Degrees of freedom",
    "rmsea": "Root mean square error of approximation",
    "srmr": "Standardised root mean square residual",
    "cfi": "Comparative fit index",
    "nnfi": "Non-normed fit index",
}
_MODEL = {
    "order": "Highest lag among the model's variables, in volumes",
    "paths": "Freed paths",
    "white": "1 when the one-step-ahead errors count as white noise; n/a when untested",
    "structure_left": "Share of the errors' variance that their past predicts beyond chance",
    "good_fit": "1 when at least two of RMSEA, SRMR, CFI and NNFI are excellent",
    **{name: f"{meaning} of the model" for name, meaning in _FIT.items()},
}
_STATUS = (
    "good; or any of: not stationary, runaway feedback, not white, nearly white, "
    "whiteness untested, poor fit"
)

ATTEMPTS = {
    "attempt": "Number of the model",
    "option": "start: the first model. a: a path that the indices pointed to was freed. "
    "b: searched afresh at a higher order",
    **_MODEL,
    **{f"noise_{name}": f"{meaning} of the white-noise model" for name, meaning in _FIT.items()},
    "two_of_four": "1 when the white-noise model has two of four excellent indices",
    "portmanteau": "Robust portmanteau statistic of the errors, over the highest order + 3 lags; "
    "with whiteness = indices, Hosking's over order + 3",
    "portmanteau_df": "Its degrees of freedom",
    "portmanteau_p": "Its p-value",
    "absent_path": "The absent lagged path with the largest modification index",
    "absent_mi": "That index; with whiteness = all, corrected for changing variance",
    "absent_p": "Its p-value, Bonferroni-adjusted for the number of absent lagged paths",
}
STEPS = {
    "stage": "The attempt that the decision led to",
    "action": "add; remove; reverse: turned round; refuse, roll back: it made the model "
    "unidentified, non-convergent or unstable",
    "path": "The path, before the action",
    "statistic": "Modification index to add or refuse (n/a for an own lag that a search starts "
    "with); squared Wald statistic to remove; gain in "
    "penalised chi-square to reverse",
    "threshold": "The critical value",
    "tied_with": "A path that was exactly as good; names decided between them",
}
PARTS = {
    "part": "Part of the series",
    "status": f"{_STATUS}; or why the part has no model",
    "order": _MODEL["order"],
    "rows": "Volumes that the model was fitted to",
}
PART_EDGES = {
    "part": PARTS["part"],
    "source": "Region or task input that the path leaves",
    "target": "Region that the path enters",
    "lag": "Volumes from source to target",
    **EDGES,
}
SUBJECTS = {
    "subject": "Subject",
    "status": _STATUS,
    "stationary": "1 when every root of the reduced-form autoregression is inside the unit circle",
    "revision": "The last step of order validation: none, paths freed (option a) or new search (b)",
    "rows": PARTS["rows"],
    **_MODEL,
    "step": "Volumes between the model's lags: more than 1 for low-passed series",
}
ORDERS = {
    "order": "Order of the final model",
    "white": "Subjects whose residuals are white at that order",
    "not_white": "Subjects who ended at that order with residuals that are not white, or untested",
    "share": "white, as a share of all subjects",
    "nearly_white": "Those of not_white whose errors' past predicts under 5% of their variance",
}
GROUP_STEPS = {
    "stage": "The group, or a subgroup",
    "action": "add; remove; promote: most subjects reached it by themselves; refuse: too many "
    "subjects' models would fail",
    "path": "The path",
    "statistic": "Share of the subjects for whom it is significant, or who hold it",
    "threshold": "The cutoff",
    "tied_with": STEPS["tied_with"],
}
MEMBERS = {"subject": "Subject", "subgroup": "Their subgroup"}
SUBGROUP_EDGES = {
    "subgroup": "Subgroup",
    **{name: PART_EDGES[name] for name in ("source", "target", "lag")},
    "weight": "Mean standardised path over the subgroup's members who have it",
    "selected": EDGES["selected"],
    "level": "ar, group or subgroup",
    "n": "Members who have the path",
    "tied": EDGES["tied"],
}
