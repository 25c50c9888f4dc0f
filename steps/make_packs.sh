#!/usr/bin/env bash
# Stage 2: packs all that training cuts crops from, as <packs-dir>/{train,noise,rirs}.
# Usage: steps/make_packs.sh [--nj N] [--cmd CMD] [--fbank-config FILE] [--noise DIR] [--rirs DIR] <train-dir> <packs-dir>
set -euo pipefail
nj=1 cmd='' fbank_config='' noise='' rirs=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"
[ "${BESE_PACK:-true}" = true ] || exit 0
train=$1

pack() {
  ! is_absent "$1" "$train" || return 0
  need "$1" 1
  [ -f "$1/wav.scp" ] || return 0 # features are read where they are
  passing_signals "$BESE_ROOT/steps/pack_audio.sh" --nj "$nj" --cmd "$cmd" --fbank-config "$fbank_config" "$@"
}
pack "$train" "$2/train"
pack "$noise" "$2/noise"
pack "$rirs" "$2/rirs" --rirs
