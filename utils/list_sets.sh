#!/usr/bin/env bash
# Prints the names of the data dirs in <data-root> that have a trial list, one to a line.
# Usage: utils/list_sets.sh <data-root> ["NAME..."]     a name may hold a *; by default, "test* valid*"
set -euo pipefail
# shellcheck source=utils/parse_options.sh
. "$(dirname "$0")/parse_options.sh"
# shellcheck source=utils/stages.sh
. "$(dirname "$0")/stages.sh"
[ $# -ge 1 ] || fail "needs the folder of the data dirs. See --help."

has_trials() {
  set -- "$1"/trials*
  [ -f "$1" ]
}

found=' '
read -r -a names <<<"${2:-test* valid*}"
for name in "${names[@]}"; do
  for dir in "$1"/$name; do
    if has_trials "$dir"; then
      [[ $found = *" ${dir#"$1"/} "* ]] || printf '%s\n' "${dir#"$1"/}"
      found+="${dir#"$1"/} "
    elif [[ $name != *'*'* ]]; then
      need "$dir/trials" 1
    fi
  done
done
[ "$found" != ' ' ] || fail "$1 has no test set with trials. Stages 5-7 need one, which stage 1 makes."
