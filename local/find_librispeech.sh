#!/usr/bin/env bash
# Stage 0: checks that LibriSpeech is in <corpus-root>. With --download, fetches the parts that are missing.
# Usage: local/find_librispeech.sh [--download] [--large] <corpus-root> <data-root>
#   The parts are dev-clean, train-clean-5, dev-other and test-clean (1.3 GB).
#   --large has train-clean-100 in place of train-clean-5, and adds MUSAN and the RIRs (20 GB in all).
set -euo pipefail
download=false large=false
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"

parts=(dev-clean train-clean-5 dev-other test-clean)
if $large; then
  parts=(dev-clean train-clean-100 dev-other test-clean musan rirs)
elif [[ -d $2/all_noise ]] && grep -qs /train-clean-100/ -- "$2/train/wav.scp"; then
  # Made from a large download, which once had no dev-other. Its experiments resume only on the same data.
  parts=(dev-clean train-clean-100 test-clean musan rirs)
fi
passing_signals "$BESE_ROOT/local/find_corpora.sh" --download "$download" -- "$1" "${parts[@]}"
