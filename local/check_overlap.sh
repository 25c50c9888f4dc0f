#!/usr/bin/env bash
# Stage 1: warns if speakers or recordings of <data-root>/{test,valid} are in the training data, which flatters results.
# Usage: local/check_overlap.sh <train-dir> <data-root>
set -euo pipefail
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"
need "$1" 0

for dir in "$2/test" "$2/valid"; do
  if [ -f "$dir/trials" ]; then bese data overlap -- "$1" "$dir"; fi
done
