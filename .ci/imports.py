"""Fail unless all that the installed bidsconn imports is installed, imports in functions too."""

import ast
import sys
from importlib.util import find_spec
from pathlib import Path

import bidsconn

#: What only the extras ``raw`` and ``dask`` bring.
EXTRAS = {"ants", "dask", "distributed"}

modules = set()
for path in Path(bidsconn.__file__).parent.rglob("*.py"):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            modules.add(node.module)
packages = {module.partition(".")[0] for module in modules} - EXTRAS - sys.stdlib_module_names
if missing := sorted(package for package in packages if find_spec(package) is None):
    sys.exit(f"bidsconn imports {', '.join(missing)}: add to the dependencies in pyproject.toml.")
