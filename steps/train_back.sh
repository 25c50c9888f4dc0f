#!/usr/bin/env bash
# Stage 4: trains the variance estimator and writes <exp-dir>/final.pt, the whole model. Run it again to resume.
# Usage: steps/train_back.sh [options] <front-model> <data-or-pack> <exp-dir> [bese train-back options]
#
# The options are those of train_front.sh, without --fbank-config and --init.
# An .onnx encoder shows no inner layers to train on. It goes to `bese adapt`, with the options that follow <exp-dir>.
set -euo pipefail
conf='' noise='' rirs='' packs='' valid='' cmd='' ngpu=0 node_rank=${BESE_NODE_RANK:-0}
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
need "$1" 3

if [[ $1 != *.onnx ]]; then
  job=(bese train-back)
  add_training_options "$2"
  training "$3" "${job[@]}" "$1" "$crops" "${@:3}"
elif [[ $# -eq 3 && $3/final.pt -nt $1 && $3/final.pt -nt $2/wav.scp && $3/final.pt -nt $2/segments ]]; then
  echo "$3/final.pt: already adapted" >&2
elif [ "$node_rank" -eq 0 ]; then
  job=("$3/log/adapt.log" bese adapt --device="${BESE_DEVICE:-auto}")
  if [ "$ngpu" -gt 0 ]; then job=(--gpu 1 "${job[@]}"); fi
  launch "${job[@]}" ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$@"
fi
