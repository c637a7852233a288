"""The calls that reach every kernel of ``usem``."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """Those of the search."""
    rehearse("usem")
