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

once_for_inputs adapt adapted final.pt '' "$@"
