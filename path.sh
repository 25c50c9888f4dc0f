# shellcheck shell=bash
# Source this to put `bese` on PATH. Unless one is there already, the first use makes .venv and installs into it.
# PYTHON names the interpreter to make it with. BESE_BIN names a folder whose `bese` to use instead.

BESE_ROOT=$(cd -P "$(dirname "${BASH_SOURCE[0]}")" && pwd)

if [ -n "${BESE_BIN:-}" ]; then
  bese_bin=$BESE_BIN
elif [ -d "$BESE_ROOT/.venv" ] || ! command -v bese >/dev/null; then
  "$BESE_ROOT/utils/install.sh" || return 1
  bese_bin=$BESE_ROOT/.venv/bin
fi
# shellcheck source=utils/environment.sh
. "$BESE_ROOT/utils/environment.sh"
