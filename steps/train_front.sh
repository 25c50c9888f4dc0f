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
# A pack has no labels or faces. Only the objectives that are meant to read them open these files.
utt2spk=${BESE_UTT2SPK:-$1/utt2spk} faces=${BESE_FACES:-$1/faces.scp}
if [[ $crops != "$1" || -n ${BESE_UTT2SPK:-} ]]; then job+=(--utt2spk="$utt2spk"); fi
if [[ -f $faces || -n ${BESE_FACES:-} ]]; then job+=(--faces="$faces"); fi
training "$2" "${job[@]}" "$crops" "${@:2}"
