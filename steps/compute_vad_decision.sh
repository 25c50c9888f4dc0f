#!/usr/bin/env bash
# Marks each frame as speech or not, and writes <data-dir>/vad.scp as Kaldi does. It reads the audio, not feats.scp.
# Usage: steps/compute_vad_decision.sh [options] <data-dir> [<log-dir> [<vad-dir>]]
#   The arks go in <vad-dir>/vad_<name of the data dir>. The folders default to <data-dir>/log and <data-dir>/data.
#
#   --nj N, --cmd CMD
#   --vad-config FILE     conf/vad.conf if there is one, else the settings of Kaldi's x-vector recipe
#   --detector NAME       energy (Kaldi's rule) or silero (neural, for noisy audio)
set -euo pipefail
# shellcheck disable=SC2034
nj=1 cmd='' vad_config='' detector=energy
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 1 "$@"
if [[ -z $vad_config && -f conf/vad.conf ]]; then vad_config=conf/vad.conf; fi

data=$1
need "$data" 1
name=$(basename -- "$(cd -- "$data" >/dev/null && pwd)")
sharded "${2:-$data/log}/vad_$name" bese vad --detector="$detector" ${vad_config:+"--vad-conf=$vad_config"} \
  --update-data-dir ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$data" "${3:-$data/data}/vad_$name"
