#!/usr/bin/env bash
# Stage 2: packs the audio of one data dir into HDF5 for random crops.
# Usage: steps/pack_audio.sh [--nj N] [--cmd CMD] [--fbank-config FILE] <data-dir> <pack-dir> [bese pack options]
set -euo pipefail
nj=1 cmd='' fbank_config=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"

sharded "$2/log/pack" bese pack ${fbank_config:+"--fbank-conf=$fbank_config"} \
  ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$@"
