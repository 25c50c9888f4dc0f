#!/usr/bin/env bash
# Makes <out-root>/{train,valid,test} from the LibriSpeech folder.
# Usage: local/prepare_librispeech.sh [--valid-speakers N|auto] <corpus-dir> <out-root>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare librispeech ${BESE_SKIP_BAD:+--skip-bad} "$@"
