# Sourced by the scripts beside it. Exit status 77 means: this machine cannot run the check.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
ROOT=$PWD
BIN=$ROOT/.venv/bin

skip() {
  echo "SKIPPED $(basename "$0"): $*"
  exit 77
}

# need COMMAND:DEBIAN_PACKAGE...  Installs what is absent, or skips and names it.
need() {
  local pair packages=()
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || packages+=("${pair#*:}")
  done
  ((${#packages[@]})) || return 0
  if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
    skip "it needs the Debian packages ${packages[*]}"
  fi
  apt-get update -qq || true
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}" \
    >/dev/null || skip "apt-get could not install ${packages[*]}"
}

# A scratch folder that any user can enter, removed at the end after `cleanup` if that is defined.
make_scratch() {
  SCRATCH=$(mktemp -d)
  chmod 755 "$SCRATCH"
  trap 'if declare -F cleanup >/dev/null; then cleanup || true; fi; rm -rf "$SCRATCH"' EXIT
}

# same_tables A B  Fails unless both output folders hold the same tables, byte for byte.
same_tables() {
  local folder
  for folder in "$1" "$2"; do
    (cd "$folder" && find . -name '*.tsv*' -print0 | sort -z | xargs -0r sha256sum) >"$folder.sums"
  done
  test -s "$1.sums"
  diff "$1.sums" "$2.sums"
}
