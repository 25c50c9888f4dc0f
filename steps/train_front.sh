#!/usr/bin/env bash
# Stage 3: trains the encoder and writes <exp-dir>/final.pt. Run it again to resume.
# Usage: steps/train_front.sh [options] <data-or-pack> <exp-dir> [bese train-front options]
#
#   --conf CONF, --fbank-config FILE     by default, the paper's settings
#   --noise DIR, --rirs DIR              data dirs to distort with; without them, both are generated
#   --packs DIR                          read the speech, noise and rooms from what make_packs.sh wrote there
#   --valid DIR                          a data dir with trials, to log an EER on
#   --init FILE                          start from this model's weights
#   --cmd CMD, --ngpu N, --node-rank R
set -euo pipefail
conf='' fbank_config='' noise='' rirs='' packs='' valid='' init='' cmd='' ngpu=0 node_rank=${BESE_NODE_RANK:-0}
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"

job=(bese train-front ${fbank_config:+"--fbank-conf=$fbank_config"} ${init:+"--init=$init"})
add_training_options "$1"
# A pack has no labels. Only the supervised baseline opens this file.
if [ "$crops" != "$1" ]; then job+=(--utt2spk="$1/utt2spk"); fi
training "$2" "${job[@]}" "$crops" "${@:2}"
