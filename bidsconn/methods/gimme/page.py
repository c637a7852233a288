"""Report blocks of ``gimme``: the group search and the subgroups, beside those of ``usem``."""

from bidsconn.derivatives.reader import Output
from bidsconn.methods.usem import page as usem
from bidsconn.report.blocks import Block, Grid, Heading

subject_blocks = usem.subject_blocks


def group_blocks(output: Output) -> list[Block]:
    """How the shared paths were chosen, each subgroup's network, and the order validation."""
    blocks: list[Block] = []
    if len(steps := output.table("desc-search_steps")):
        shown = steps.rename(columns={"statistic": "share of subjects", "threshold": "cutoff"})
        blocks += [Heading("Group search"), Grid(shown, "Every decision about shared paths.")]
    if output.has("desc-subgroups_subjects"):
        blocks.append(Heading("Subgroups"))
        if len(paths := output.table("desc-subgroups_paths")):
            blocks.append(usem.networks_by(paths, "subgroup"))
        blocks.append(Grid(output.table("desc-subgroups_subjects"), "Who is in which subgroup."))
    return blocks + usem.group_blocks(output)
