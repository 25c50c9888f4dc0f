#!/usr/bin/env bash
# Stage 7: measures how the variance follows noise and duration, and writes <exp-dir>/uncertainty.json for the report.
# Usage: steps/probe_uncertainty.sh [--cmd CMD] [--packs DIR] [--sets "NAME..."] <model> <data-root> <exp-dir>
#   The speech is <data-root>/valid, else the first of the sets. It is distorted with <data-root>/{noise,rirs}.
set -euo pipefail
cmd='' packs='' sets=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
need "$3/results.json" 6

speech=$2/valid
if [ ! -f "$speech/trials" ]; then speech=$2/$("$BESE_ROOT/utils/list_sets.sh" "$2" "$sets" | sed -n 1p); fi
# Only a back end has variances, and only a model that takes audio can be probed.
[[ $1 -ef $3/final.pt && -f $2/train/wav.scp && -f $speech/wav.scp && ! $3/uncertainty.json -nt $1 ]] || exit 0

noise=$2/noise rirs=$2/rirs job=(bese probe "$1" "$speech" "$3/uncertainty.json" --device=cpu)
add_distortions "$2/train"
launch "$3/log/probe.log" "${job[@]}" "${@:4}"
