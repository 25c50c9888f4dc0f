# shellcheck shell=bash disable=SC2154
# Small functions that recipes and steps share. They read the variables of the script that sources them.

fail() {
  printf '%s: %s\n' "$0" "$1" >&2
  exit 1
}

check_arguments() {
  [ $# -eq 0 ] || fail "unexpected argument '$1'. See --help."
  [[ $stage =~ ^[0-7]$ && $stop_stage =~ ^[0-9]+$ && $stage -le $stop_stage ]] ||
    fail "no stages from $stage to $stop_stage. They run from 0 to 7."
}

# Usage: in_stage NUMBER TITLE
in_stage() {
  [[ $stage -le $1 && $1 -le $stop_stage && " ${skipped_stages:-} " != *" $1 "* ]] || return 1
  printf '== Stage %s: %s\n' "$1" "$2" >&2
  # A wrong --test-sets should not come to light only after days of training.
  if [[ $1 -ge 2 && $stop_stage -ge 5 && -n ${test_sets:-} ]]; then
    need "$data/train" 1
    "$BESE_ROOT/utils/list_sets.sh" "$data" "$test_sets" >/dev/null || exit 1
  fi
}

# Usage: need PATH STAGE_THAT_WRITES_IT
need() {
  [ -e "$1" ] || fail "$1 is missing. Run stage $2 first (--stage $2)."
}

flag() { if [ "$1" = true ]; then printf '%s' "$2"; fi; }

need_corpus_root() {
  [ -n "$corpus_root" ] || [ "$stage" -gt 1 ] || fail "stages 0 and 1 need --corpus-root DIR. See --help."
}

need_corpora() {
  local name
  for name in "$@"; do
    [ -d "$corpus_root/$name" ] || fail "$corpus_root has no $name. Unpack it there, or add --download to fetch it."
  done
}

# Usage: hand_over OPTION...     for a recipe that has only stages 0-1, with recipe_options.sh: runs the top level's 2-7
hand_over() {
  [ "$stop_stage" -ge 2 ] || exit 0
  exec "$root/run.sh" --stage $((stage > 2 ? stage : 2)) --stop-stage "$stop_stage" --data "$data" \
    --exp "$recipe/exp" --fbank-conf "$recipe/conf/fbank.conf" --skip-bad="$skip_bad" "$@" \
    ${passed_on[@]+"${passed_on[@]}"}
}
