"""The calls that reach every kernel of ``esem``."""

from bidsconn.methods.rehearsal import rehearse


def compile_kernels() -> None:
    """A loop needs the iterative fit."""
    paths = ["A -> B", "B -> A", "B -> C", "C -> D", "A -> D"]
    rehearse("esem", {"esem": {"paths": paths, "min_pclose": 0, "min_pgfi": 0}})
