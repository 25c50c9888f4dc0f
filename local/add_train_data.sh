#!/usr/bin/env bash
# Stage 1: adds the utterances of other data dirs to <data-root>/train, in place of any that it added before.
# Usage: local/add_train_data.sh <data-root> <data-dir>...     the data dirs are only read
set -euo pipefail
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"
need "$1/train" 1

job=(bese data import ${BESE_NO_PIPES:+--no-pipes} ${BESE_SKIP_BAD:+--skip-bad})
for dir in "${@:2}"; do job+=(--extra-data="$dir"); done
passing_signals "${job[@]}" -- "$1/train" "$1/train"
for dir in "${@:2}"; do "$BESE_ROOT/local/check_overlap.sh" -- "$dir" "$1"; done
