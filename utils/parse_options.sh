# shellcheck shell=bash
# Source this after giving each option's variable its default: `stop_stage=7` declares --stop-stage.
# Accepts --stop-stage 6, --stop_stage 6 and --stop-stage=6. A default of true or false makes a switch
# (--flag, --flag false); a whole number as default admits only numbers. Other arguments stay in "$@".
# A default of () makes an array, to which each use of the option adds one element.
# --config FILE sources a file of name=value lines first, as in Kaldi. Where there is a --conf, a YAML file is that.

_option_fail() {
  printf '%s: %s\n' "$0" "$1" >&2
  exit 2
}

_option_is_yaml() { [[ -n ${conf+declared} && ($1 = *.yaml || $1 = *.yml || ! -f $1) ]]; }

# Before the other options, so that the command line wins wherever --config stands in it.
_option_flag=''
for _option_value in "$@"; do
  [ "$_option_value" != -- ] || break
  if [[ $_option_flag = --config || $_option_value = --config=* ]]; then
    _option_value=${_option_value#--config=}
    if _option_is_yaml "$_option_value"; then
      conf=$_option_value
    else
      [ -f "$_option_value" ] || _option_fail "--config $_option_value: no such file. Check the path."
      if grep -Eq '^[[:space:]]*(--|[[:alnum:]_.]+:)' <"$_option_value"; then
        _option_fail "--config takes a file of name=value lines, and $_option_value is another kind of conf. See --help."
      fi
      eval "$(tr -d '\r' <"$_option_value")"
    fi
  fi
  _option_flag=$_option_value
done

while [ $# -gt 0 ]; do
  case $1 in
    -h | --help)
      _option_script=$0
      [ -f "$_option_script" ] || _option_script=${0##*/} # the script has changed to its own folder
      sed -n -e '1{/^#!/d;}' -e '/^# *shellcheck /d' -e '/^#/!q' -e 's/^# \{0,1\}//p' <"$_option_script"
      if [ -n "${_more_help:-}" ]; then printf '%s\n' "$_more_help"; fi
      exit 0
      ;;
    --config)
      [ $# -ge 2 ] || _option_fail "--config needs a value. See --help."
      shift 2
      continue
      ;;
    --config=*)
      shift
      continue
      ;;
    --)
      shift
      break
      ;;
    --*) ;;
    *) break ;;
  esac

  _option_flag=${1%%=*}
  _option_name=${_option_flag#--}
  _option_name=${_option_name//-/_}
  # Lower case only, so that PATH and its kind cannot be set. Ranges such as a-z depend on the locale.
  case $_option_name in
    '' | [_0123456789]* | *[!abcdefghijklmnopqrstuvwxyz0123456789_]*) _option_name=_option_undeclared ;;
  esac
  _option_is_list=false _option_default=''
  if [[ $(declare -p "$_option_name" 2>/dev/null) = 'declare -a '* ]]; then
    _option_is_list=true
  else
    [ -n "${!_option_name+declared}" ] || _option_fail "unknown option $_option_flag. See --help."
    _option_default=${!_option_name}
  fi

  if [ "$1" != "$_option_flag" ]; then
    _option_value=${1#*=}
  elif [[ $_option_default =~ ^(true|false)$ && ! ${2-} =~ ^(true|false)$ ]]; then
    _option_value=true
  elif [[ $_option_name = init && ($# -lt 2 || $2 = --*) ]]; then
    _option_value=starter # the model that comes with BESE
  elif [[ $# -lt 2 || $2 =~ ^--[[:alpha:]_-]+$ ]]; then
    _option_fail "$_option_flag needs a value. See --help."
  else
    _option_value=$2
    shift
  fi
  shift

  if [[ $_option_default =~ ^(true|false)$ && ! $_option_value =~ ^(true|false)$ ]]; then
    _option_fail "$_option_flag takes true or false, not '$_option_value'."
  fi
  # Shell arithmetic would run a command hidden in anything but a number.
  if [[ $_option_default =~ ^-?[0-9]+$ && ! $_option_value =~ ^-?[0-9]+([.][0-9]+)?$ ]]; then
    _option_fail "$_option_flag takes a number, not '$_option_value'."
  fi
  # These evaluate the checked name, never the value.
  if $_option_is_list; then eval "$_option_name+=(\"\$_option_value\")"; else eval "$_option_name=\$_option_value"; fi
done

unset -f _option_fail _option_is_yaml
unset _option_is_list _option_flag _option_name _option_default _option_value
