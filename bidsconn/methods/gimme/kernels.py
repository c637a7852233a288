"""The calls that reach every kernel of ``gimme``."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """Those of the search, under both conventions."""
    rehearse("gimme")
    rehearse("gimme", preset="rgimme")
