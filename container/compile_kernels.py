"""Compile every method's kernels into the image."""

from bidsconn.methods import registry

if __name__ == "__main__":
    for name in registry.NAMES:
        registry.compile_kernels(name)
