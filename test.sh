#!/usr/bin/env bash
# Installs what the tests need into .venv, then runs all but the slow ones. Arguments go to pytest: -m '' runs all.
set -euo pipefail
cd "$(dirname "$0")"
utils/install.sh test
PATH=$PWD/.venv/bin:$PATH exec pytest -n auto --maxprocesses 4 --dist worksteal -q -m 'not slow' "$@"
