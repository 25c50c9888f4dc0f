#!/usr/bin/env bash
# Makes a data dir from Common Voice: one language's folder, or a folder of languages.
# Usage: local/prepare_commonvoice.sh [--all-clips] <corpus-dir> <data-dir>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare commonvoice ${BESE_SKIP_BAD:+--skip-bad} "$@"
