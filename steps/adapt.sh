#!/usr/bin/env bash
# Fits a model, ours or an .onnx encoder, to unlabelled audio. Writes <exp-dir>/final.pt.
# Usage: steps/adapt.sh [options] <model> <data-dir> <exp-dir> [bese adapt options]
#
#   --cmd CMD
#   --ngpu above 0     ask CMD for one GPU
set -euo pipefail
cmd='' ngpu=0
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
need "$2" 1

# An earlier result stands only if it came from the same model, options and lists.
inputs=$({ printf '%s\n' "$@"; cat -- "$1" "$1/final.pt" "$2"/{wav.scp,segments} 2>/dev/null || true; } | cksum)
if [[ -f $2/wav.scp && -f $3/final.pt && -f $3/adapted_from && $(<"$3/adapted_from") = "$inputs" ]]; then
  echo "$3/final.pt: already adapted" >&2
  exit
fi
mkdir -p -- "$3"
rm -f -- "$3/adapted_from"
job=("$3/log/adapt.log" bese adapt --device="${BESE_DEVICE:-auto}")
if [ "$ngpu" -gt 0 ]; then job=(--gpu 1 "${job[@]}"); fi
launch "${job[@]}" ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$1" "$2" "$3/final.pt" "${@:4}"
echo "$inputs" >"$3/adapted_from"
