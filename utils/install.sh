#!/usr/bin/env bash
# Makes .venv and installs BESE into it, unless that is done and pyproject.toml has not changed since.
# Usage: utils/install.sh [test|dev|onnx]     the optional dependencies to add
set -euo pipefail
root=$(cd -P "$(dirname "$0")/.." && pwd)
extra=${1:-}
stamp=$root/.venv/.installed${extra:+-$extra}

if cmp -s "$root/pyproject.toml" "$stamp"; then exit 0; fi
echo "Installing BESE into $root/.venv. With torch, the first time takes a few minutes." >&2
if [ ! -x "$root/.venv/bin/pip" ] && ! "${PYTHON:-python3}" -m venv "$root/.venv" >&2; then
  echo "$0: cannot make a virtual environment. Install Python 3.10 or later with venv, or set PYTHON to one." >&2
  exit 1
fi
(cd "$root" && .venv/bin/python -m pip install --quiet --editable ".${extra:+[$extra]}" >&2)
cp "$root/pyproject.toml" "$stamp"
if [ -n "$extra" ]; then cp "$root/pyproject.toml" "$root/.venv/.installed"; fi
