"""Compile the kernels of the tables and of every method into the image."""

from bidsconn.derivatives import lines
from bidsconn.methods import registry, rehearsal

if __name__ == "__main__":
    lines.compile_kernels()
    for name in registry.NAMES:
        rehearsal.compile_kernels(name)
