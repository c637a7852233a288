"""The calls that reach every kernel of ``cdd``."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """The default's, and those of the paper's interval."""
    rehearse("cdd")
    rehearse("cdd", preset="lee2019")
