#!/usr/bin/env bash
# Stage 7: writes plots, tables and report.html in <exp-dir>/report.
# Usage: steps/report.sh [--cmd CMD] [--paper voxceleb1|voxceleb2] [--note TEXT] <exp-dir> [bese report options]
set -euo pipefail
cmd='' paper='' note=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 1 "$@"

launch "$1/log/report.log" bese report ${paper:+"--paper=$paper"} ${note:+"--note=$note"} "$@" --out "$1/report"
if [ -n "$note" ]; then printf '%s\n' "$note"; fi
