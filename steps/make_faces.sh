#!/usr/bin/env bash
# Stage 2, for the audio-visual objectives: turns face-track videos into <out-dir>/faces.scp.
# Usage: steps/make_faces.sh [options] <data-dir> <out-dir> [bese faces options]
#
#   --videos DIR     holds videos named like the audio; without it, <data-dir>/video.scp lists them
#   --model FILE     an ONNX image model; without it, the features are small grey pictures
#   --nj N, --cmd CMD
set -euo pipefail
nj=1 cmd='' videos='' model=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"
need "$1" 1

sharded "$2/log/faces" bese faces ${videos:+"--videos=$videos"} ${model:+"--model=$model"} \
  ${BESE_SKIP_BAD:+--skip-bad} "$@"
