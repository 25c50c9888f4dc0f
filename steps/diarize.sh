#!/usr/bin/env bash
# Tells who spoke when. Writes <exp-dir>/rttm, and <exp-dir>/turns, a data dir with an utterance for each turn.
# Usage: steps/diarize.sh [options] <model> <data-dir or folder of audio> <exp-dir> [bese diarize options]
#
#   --cmd CMD
#   --ngpu above 0     ask CMD for one GPU
set -euo pipefail
cmd='' ngpu=0
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
need "$2" 1

# An earlier result stands only if it came from the same model, options and lists. A folder has no list to tell by.
inputs=$({ printf '%s\n' "$@"; cat -- "$1" "$1/final.pt" "$2"/{wav.scp,segments} 2>/dev/null || true; } | cksum)
if [[ -f $2/wav.scp && -f $3/rttm && -f $3/turns/wav.scp && -f $3/diarized_from && $(<"$3/diarized_from") = "$inputs" ]]; then
  echo "$3/rttm: already diarized" >&2
  exit
fi
mkdir -p -- "$3"
rm -f -- "$3/diarized_from"
job=("$3/log/diarize.log" bese diarize --device="${BESE_DEVICE:-auto}" --data-dir="$3/turns")
if [ "$ngpu" -gt 0 ]; then job=(--gpu 1 "${job[@]}"); fi
launch "${job[@]}" ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$1" "$2" "$3/rttm" "${@:4}"
echo "$inputs" >"$3/diarized_from"
