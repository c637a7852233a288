#!/bin/bash
# The git URL of this commit installs into an empty environment, with the libraries that pip finds
# for it, and runs the demo. So does a wheel.
source "$(dirname "$0")/common.sh"
make_scratch
"$BIN/hatchling" build -t wheel -d "$SCRATCH/dist" >/dev/null

# pip cannot clone a checkout that lacks the files of earlier commits, as a blobless one does.
git init --quiet "$SCRATCH/source"
git archive HEAD | tar -x -C "$SCRATCH/source"
git -C "$SCRATCH/source" add --all --force
git -C "$SCRATCH/source" -c user.name=CI -c user.email= -c commit.gpgsign=false commit --quiet -m Snapshot
cd "$SCRATCH"

# demo ENVIRONMENT METHOD...
demo() {
  "$1/bin/python" -c 'import bidsconn, sys; assert bidsconn.__file__.startswith(sys.prefix)'
  "$1/bin/bidsconn-tools" demo "$1-demo" --methods "${@:2}" >"$1.page" 2>"$1.log" || { cat "$1.log" >&2; exit 1; }
  test -s "$(cat "$1.page")"
  echo "Installed from the $1, and the demo ran."
}

"$BIN/python" -m venv repository
repository/bin/pip install --quiet --no-compile "git+file://$SCRATCH/source"
repository/bin/python -I "$ROOT/.ci/imports.py"
demo repository correlation granger

# The wheel borrows those libraries. Its own bidsconn comes first on the path.
"$BIN/python" -m venv --without-pip wheel
echo "$SCRATCH"/repository/lib/python*/site-packages >"$(echo wheel/lib/python*/site-packages)/libraries.pth"
wheel/bin/python -m pip install --quiet --no-deps --ignore-installed dist/*.whl
demo wheel correlation cdd
