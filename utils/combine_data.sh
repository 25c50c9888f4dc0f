#!/usr/bin/env bash
# Joins data dirs.
# Usage: utils/combine_data.sh [--extra-files "NAME..."] <dest-dir> <src-dir>...
set -euo pipefail
# shellcheck source=/dev/null
. "$(dirname "$0")/../path.sh"
exec bese data combine "$@"
