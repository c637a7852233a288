"""The calls that reach every kernel of ``skew``, and so of the verdict."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """Those of one subject, which the pooled network uses too."""
    rehearse("skew")
