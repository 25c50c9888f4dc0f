#!/usr/bin/env bash
# Stage 0: checks that the corpora are in <corpus-root>, and says how to get those that are not.
# Usage: local/find_corpora.sh [--download] <corpus-root> <name>...
#   A name is voxceleb1, voxceleb2, musan, rirs or a part of LibriSpeech. --download fetches all but VoxCeleb.
set -euo pipefail
download=false
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"
corpus_root=$1

for name in "${@:2}"; do
  if $download || [[ $name = voxceleb* ]]; then passing_signals bese download -- "$name" "$corpus_root"; fi
  case $name in
    voxceleb*) ;;
    musan) need_corpora musan ;;
    rirs) need_corpora RIRS_NOISES ;;
    *) need_corpora LibriSpeech ;;
  esac
done
