#!/bin/bash
# A wheel, and the git URL of this checkout, each install elsewhere and run the demo.
source "$(dirname "$0")/common.sh"
make_scratch
"$BIN/hatchling" build -t wheel -d "$SCRATCH/dist" >/dev/null
libraries=$("$BIN/python" -c 'import site; print(site.getsitepackages()[0])')
cd "$SCRATCH"

# try NAME REQUIREMENT METHOD...  The libraries are borrowed from the checkout's environment; a
# path in a .pth file is not searched for further .pth files, so its bidsconn stays out of reach.
try() {
  "$BIN/python" -m venv --without-pip "$1"
  echo "$libraries" >"$(echo "$1"/lib/python*/site-packages)/libraries.pth"
  "$1/bin/python" -m pip install --quiet --no-deps --no-build-isolation --ignore-installed "$2"
  "$1/bin/python" -c 'import bidsconn, sys; assert bidsconn.__file__.startswith(sys.prefix)'
  test -s "$("$1/bin/bidsconn-tools" demo "$1-demo" --methods "${@:3}" 2>"$1.log" || cat "$1.log" >&2)"
  echo "Installed from the $1, and the demo ran."
}

try wheel dist/*.whl correlation cdd
try repository "git+file://$ROOT" correlation granger
