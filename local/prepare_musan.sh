#!/usr/bin/env bash
# Makes a data dir of noise, music and speech from MUSAN.
# Usage: local/prepare_musan.sh <musan-dir> <data-dir>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare musan ${BESE_SKIP_BAD:+--skip-bad} "$@"
