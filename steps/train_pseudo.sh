#!/usr/bin/env bash
# Stage 3, optional: the pseudo-label loop. Clusters the training set with <front-model>, trains that further on the
# clusters, and repeats. Writes <exp-dir>/final.pt, a front end like any other. Run it again to resume.
# Usage: steps/train_pseudo.sh [options] <front-model> <data-or-pack> <exp-dir> [bese train-front options]
#
# The options are those of train_front.sh, without --fbank-config and --init. The default --conf is paper_pseudo.
set -euo pipefail
conf=paper_pseudo noise='' rirs='' packs='' valid='' cmd='' ngpu=0 node_rank=${BESE_NODE_RANK:-0}
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
[[ $1 != *.onnx ]] || fail "$1: another toolkit's encoder cannot be trained further. Leave out --pseudo-conf."
need "$1" 3
bese find-conf --check=loop -- "$conf"

job=(bese train-front --init="$1")
add_training_options "$2"
# A pack has no labels. They are read only to report how pure the clusters are.
if [ "$crops" != "$2" ]; then job+=(--utt2spk="$2/utt2spk"); fi
training "$3" "${job[@]}" "$crops" "${@:3}"
