#!/usr/bin/env bash
# Stage 1: makes clean working copies of your data dirs, as <data-root>/{train,test,valid,noise,rirs}.
# Usage: local/import_data.sh [--train DIR] [--test DIR] [--trials FILE] [--valid DIR] [--noise DIR] [--rirs DIR]
#          <data-root> [<another dir to train on>...]
#   Your dirs are only read. The copy of the training dir has no labels. A test dir without trials gets some.
set -euo pipefail
train='' test='' trials='' valid='' noise='' rirs=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 1 "$@"
data=$1 first_stage=${BESE_STAGE:-1}

# Usage: import_dir SOURCE COPY [option...]     without a source, stage 1 drops an earlier copy; later ones use it
import_dir() {
  if [ -n "$1" ]; then
    passing_signals bese data import ${BESE_NO_PIPES:+--no-pipes} ${BESE_SKIP_BAD:+--skip-bad} "${@:3}" -- "$1" "$2"
  elif [[ $first_stage -le 1 && -n ${BESE_STAGE:-} ]]; then
    rm -rf -- "$2"
  fi
}

# Usage: import_test_dir SOURCE COPY TRIALS
import_test_dir() {
  [ -z "$3" ] || [ -f "$3" ] || fail "$3: no such trial list. Check --trials."
  if [[ $first_stage -gt 1 && -n $1 && -z $3 && -f $2/.given_trials ]]; then
    fail "stage 1 was given --trials. Repeat that option, or run from stage 1 to do without it."
  fi
  import_dir "$1" "$2"
  [ -n "$1" ] || return 0
  rm -f -- "$2/.given_trials"
  if [ -n "$3" ]; then
    touch -- "$2/.given_trials"
    cmp -s -- "$3" "$2/trials" || { cp -f -- "$3" "$2/.trials.new" && mv -f -- "$2/.trials.new" "$2/trials"; }
  elif [ ! -f "$1/trials" ]; then
    printf '%s has no trial list: making one from its utt2spk.\n' "$1" >&2
    bese data trials -- "$2" "$2/trials"
  fi
}

options=(--no-labels)
for dir in "${@:2}"; do options+=(--extra-data="$dir"); done
if [ -n "$train" ]; then import_dir "$train" "$data/train" "${options[@]}"; fi
need "$data/train" 0
import_dir "$noise" "$data/noise" --no-labels
import_dir "$rirs" "$data/rirs" --no-labels
if [ -n "$train" ]; then
  import_test_dir "$test" "$data/test" "$trials"
  import_test_dir "$valid" "$data/valid" ""
fi
