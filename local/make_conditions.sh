#!/usr/bin/env bash
# Stage 1: makes harder copies of test sets. The copy test_short is the data dir test under the condition short.
# Usage: local/make_conditions.sh [--noise DIR] [--rirs DIR] <data-root> <copy>...
#   `bese degrade --help` lists the conditions. Where the noise or the rooms are not there, they are generated.
set -euo pipefail
noise='' rirs=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"

job=(bese degrade ${BESE_NO_PIPES:+--no-pipes})
if [ -d "$noise" ]; then job+=(--noise-data="$noise"); fi
if [ -d "$rirs" ]; then job+=(--rir-data="$rirs"); fi
for copy in "${@:2}"; do
  [[ $copy = ?*_?* ]] || fail "'$copy' is not SET_CONDITION, such as test_short."
  if [ -f "$1/${copy%_*}/trials" ]; then
    passing_signals "${job[@]}" "${copy##*_}" "$1/${copy%_*}" "$1/$copy"
  elif [ -f "$1/$copy/condition.json" ]; then # --valid-speakers 0 after a run with some
    rm -rf -- "${1:?}/$copy"
  fi
done
