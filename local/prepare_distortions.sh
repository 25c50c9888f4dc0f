#!/usr/bin/env bash
# Stage 1: makes data dirs of the noise and the rooms that <corpus-root> has in musan/ and RIRS_NOISES/, if any.
# Usage: local/prepare_distortions.sh <corpus-root> <data-root>
#   Writes <data-root>/{noise,rirs} for training, and {noise,rirs}_unseen, the other fifth, for test sets.
set -euo pipefail
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"

# Usage: prepare SCRIPT CORPUS DATA_DIR     a corpus that an earlier run had must not give way to generated sounds
prepare() {
  if [ -d "$2" ]; then
    passing_signals "$BESE_ROOT/local/$1" -- "$2" "$3"
  elif [ -d "$3" ]; then
    fail "$2 is missing, and $3 was made from it. Put it back, or use another --data."
  else
    printf 'There is no %s: generated sounds take its place.\n' "$2" >&2
  fi
}
prepare prepare_musan.sh "$1/musan" "$2/all_noise"
prepare prepare_rirs.sh "$1/RIRS_NOISES" "$2/all_rirs"
"$BESE_ROOT/local/hold_out_distortions.sh" --skip-absent "$2/all_noise" "$2/all_rirs" "$2"
