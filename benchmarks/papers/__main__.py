"""Rerun the papers' simulations at their own sizes, and print the tables of docs/papers.md.

python -m benchmarks.papers [lee] [zhang] [beltz] [james] [arand]
"""

import importlib
import sys

import benchmarks.timing  # noqa: F401  # limits the threads

PAPERS = {
    "lee": "Lee and Kim (2019)",
    "zhang": "Zhang et al. (2016)",
    "beltz": "Beltz and Molenaar (2015)",
    "james": "James et al. (2009)",
    "arand": "Arand et al. (2015)",
}


def table(rows: list[tuple[str, str, str]]) -> str:
    """The rows as a Markdown table."""
    lines = [("what", "the paper", "ours"), ("---",) * 3, *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main(names: list[str]) -> None:
    """Print the table of each named paper, or of all."""
    if unknown := [name for name in names if name not in PAPERS]:
        raise SystemExit(f"There is no paper {unknown[0]!r}. Choose from {', '.join(PAPERS)}.")
    for name in names or PAPERS:
        rows = importlib.import_module(f"benchmarks.papers.{name}").rows()
        print(f"## {PAPERS[name]}\n\n{table(rows)}\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
