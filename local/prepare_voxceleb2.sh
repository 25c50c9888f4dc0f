#!/usr/bin/env bash
# Makes <out-root>/{train,valid} from the dev part of VoxCeleb2.
# Usage: local/prepare_voxceleb2.sh [--valid-speakers N] <corpus-dir> <out-root>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare voxceleb2 ${BESE_SKIP_BAD:+--skip-bad} "$@"
