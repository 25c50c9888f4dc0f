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

once_for_inputs diarize diarized rttm turns "$@"
