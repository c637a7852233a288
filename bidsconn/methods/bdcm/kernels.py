"""The calls that reach every kernel of ``bdcm``."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """Its own, and those of the profiles."""
    model = {"regions": ["A", "B"], "connections": ["A -> B"], "drives": ["go -> A"]}
    rehearse("bdcm", {"dcm": {**model, "starts": 2, "effort": 20}})
