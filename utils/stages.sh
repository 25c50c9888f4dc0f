# shellcheck shell=bash disable=SC2154
# What the run.sh scripts share. These functions read the variables of the script that sources them.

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
  [[ $stage -le $1 && $1 -le $stop_stage ]] || return 1
  printf '== Stage %s: %s\n' "$1" "$2" >&2
}

# Usage: need PATH STAGE_THAT_WRITES_IT
need() {
  [ -e "$1" ] || fail "$1 is missing. Run stage $2 first (--stage $2)."
}

is() { if "$@"; then echo true; else echo false; fi; }

flag() { if [ "$1" = true ]; then printf '%s' "$2"; fi; }

conf_name() {
  local name=${1##*/}
  printf '%s' "${name%.*}"
}

default_jobs() {
  local cores
  # Only nproc knows what a scheduler gave us, but macOS lacks it.
  cores=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
  if $toy; then echo 1; else echo $((cores < 8 ? cores : 8)); fi
}

# Usage: import_data_dir SOURCE COPY [option]     without a source, stage 1 drops an earlier copy; later ones use it
import_data_dir() {
  if [ -z "$1" ]; then
    if [ "$stage" -le 1 ]; then rm -rf -- "$2"; fi
  else
    bese data import ${pipes:+"$pipes"} ${skip:+"$skip"} "${@:3}" -- "$1" "$2"
  fi
}

# Usage: import_test_dir SOURCE COPY TRIALS
import_test_dir() {
  [ -z "$3" ] || [ -f "$3" ] || fail "$3: no such trial list. Check --trials."
  if [[ $stage -gt 1 && -n $1 && -z $3 && -f $2/.given_trials ]]; then
    fail "stage 1 was given --trials. Repeat that option, or run from stage 1 to do without it."
  fi
  import_data_dir "$1" "$2"
  if [ -n "$1" ]; then rm -f -- "$2/.given_trials"; fi
  if [[ -n $1 && -n $3 ]]; then
    touch -- "$2/.given_trials"
    cmp -s -- "$3" "$2/trials" || { cp -f -- "$3" "$2/.trials.new" && mv -f -- "$2/.trials.new" "$2/trials"; }
  elif [ -n "$1" ] && [ ! -f "$1/trials" ]; then
    printf '%s has no trial list: making one from its utt2spk.\n' "$1" >&2
    bese data trials -- "$2" "$2/trials"
  fi
}

has_trials() {
  set -- "$1"/trials*
  [ -f "$1" ]
}

# Fills `sets` with the names of the data dirs to score.
find_test_sets() {
  local dir name
  sets=()
  if [ -n "$test_sets" ]; then
    read -r -a sets <<<"$test_sets"
    for name in "${sets[@]}"; do has_trials "$data/$name" || need "$data/$name/trials" 1; done
    return
  fi
  for dir in "$data"/test* "$data"/valid*; do
    if has_trials "$dir"; then sets+=("${dir##*/}"); fi
  done
  [ "${#sets[@]}" -gt 0 ] || [ "$stop_stage" -lt 5 ] || fail "$data has no test set with trials. Run stage 1 first."
}

is_packed() { [[ $pack = true && -f $data/$1/wav.scp ]]; }

crop_source() { if is_packed "$1"; then printf '%s' "$exp/packs/$1"; else printf '%s' "$data/$1"; fi; }

need_packs() {
  local name stamp
  for name in train noise rirs; do
    is_packed "$name" || continue
    need "$exp/packs/$name/pack.h5" 2
    stamp=$exp/packs/$name/log/pack.1.log # written by every run of stage 2, even one with nothing to do
    if [[ -f $stamp && ($data/$name/wav.scp -nt $stamp || $data/$name/segments -nt $stamp) ]]; then
      fail "$data/$name has changed since it was packed. Run stage 2 first (--stage 2)."
    fi
  done
}

# Usage: need_embeddings NAME DATA_DIR [option]     those of an earlier stage 5 may be of another model or other audio
need_embeddings() {
  need "$back/embeddings/$1/xvector.scp" 5
  [ "$stage" -gt 5 ] || return 0
  bese extract --merge ${skip:+"$skip"} "${@:3}" -- "$model" "$2" "$back/embeddings/$1" ||
    fail "the embeddings of $1 are not those of $model and $2. Run stage 5 first (--stage 5)."
}

need_corpus_root() {
  [ -n "$corpus_root" ] || [ "$stage" -gt 1 ] || fail "stages 0 and 1 need --corpus-root DIR. See --help."
}

need_corpora() {
  local name
  for name in "$@"; do
    [ -d "$corpus_root/$name" ] || fail "$corpus_root has no $name. Unpack it there, or add --download to fetch it."
  done
}

# Usage: hand_over OPTION...     stages 2-7 of a recipe. The user's own options come last, and so win.
hand_over() {
  [ "$stop_stage" -ge 2 ] || exit 0
  exec "$root/run.sh" --stage $((stage > 2 ? stage : 2)) --stop-stage "$stop_stage" --data "$data" \
    --exp "$recipe/exp" --fbank-conf "$recipe/conf/fbank.conf" --skip-bad="$skip_bad" "$@" \
    ${passed_on[@]+"${passed_on[@]}"}
}
