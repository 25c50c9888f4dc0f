#!/usr/bin/env bash
# Makes <out-root>/{train,valid,test} from VoxCeleb1, and test_all when the E and H lists are there.
# Usage: local/prepare_voxceleb1.sh [--valid-speakers N] [--lists <dir>] [--test-only] <corpus-dir> <out-root>
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese prepare voxceleb1 ${BESE_SKIP_BAD:+--skip-bad} "$@"
