# shellcheck shell=bash
# For a recipe that ends in hand_over. Source it after the defaults of its own options, named in `own_options`.
# It sets them, and leaves every other argument in `passed_on` for the top-level run.sh.

passed_on=()
_own=()
while [ $# -gt 0 ]; do
  _name=${1%%=*}
  _name=${_name#--}
  if [[ $1 = -h || $1 = --help ]]; then
    _own+=("$1")
  elif [[ $1 = --* && " ${own_options:?} " = *" ${_name//-/_} "* ]]; then
    _own+=("$1")
    if [[ $1 != *=* && $# -gt 1 && $2 != --* ]]; then
      _own+=("$2")
      shift
    fi
  else
    passed_on+=("$1")
  fi
  shift
done
set -- ${_own[@]+"${_own[@]}"}
unset _own _name
# shellcheck source=utils/parse_options.sh
. "$(dirname "${BASH_SOURCE[0]}")/parse_options.sh"
