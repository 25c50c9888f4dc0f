#!/usr/bin/env bash
# Makes a data dir from any folder of audio.
# Usage: local/prepare_folder.sh [--speaker-level N] <audio-dir> <data-dir>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare folder ${BESE_SKIP_BAD:+--skip-bad} "$@"
