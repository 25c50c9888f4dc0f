#!/usr/bin/env bash
# Makes a data dir of the simulated small and medium rooms of RIRS_NOISES.
# Usage: local/prepare_rirs.sh <rirs-noises-dir> <data-dir>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare rirs ${BESE_SKIP_BAD:+--skip-bad} "$@"
