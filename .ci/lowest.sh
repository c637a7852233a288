#!/bin/bash
# The tests, at the lowest version of each library that pyproject.toml allows.
source "$(dirname "$0")/common.sh"
make_scratch
"$BIN/python" - >"$SCRATCH/lowest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["raw"] + extras["dask"]:
    print(requirement.replace(">=", "=="))
PYTHON
"$BIN/python" -m venv "$SCRATCH/venv"
"$SCRATCH/venv/bin/pip" install --quiet --no-compile -r "$SCRATCH/lowest.txt" --editable '.[dev]'
NUMBA_CACHE_DIR=$SCRATCH/kernels "$SCRATCH/venv/bin/pytest" --numprocesses 2 -m 'not slow' "$@"
