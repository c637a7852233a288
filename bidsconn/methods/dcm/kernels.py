"""The calls that reach every kernel of ``dcm``."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """Those of both haemodynamic models."""
    model = {"regions": ["A", "B"], "connections": ["A -> B"], "drives": ["go -> A"]}
    for response in ("canonical", "balloon"):
        rehearse("dcm", {"dcm": {**model, "starts": 2, "effort": 20, "hemodynamics": response}})
