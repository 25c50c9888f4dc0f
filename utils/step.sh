# shellcheck shell=bash disable=SC2154,SC2034
# A step sources this below the defaults of its options. It parses them, and brings what the steps share.

# shellcheck source=utils/parse_options.sh
. "$(dirname "${BASH_SOURCE[0]}")/parse_options.sh"
# shellcheck source=path.sh
. "$(dirname "${BASH_SOURCE[0]}")/../path.sh"
# shellcheck source=utils/stages.sh
. "$BESE_ROOT/utils/stages.sh"
# shellcheck source=utils/launch.sh
. "$BESE_ROOT/utils/launch.sh"

# Usage: is_absent DIR TRAIN_DIR     noise, rirs and valid beside the training dir are optional; other paths are not
is_absent() {
  [[ -z $1 || (! -e $1 && ${1%/*} = "${2%/*}" && ${1##*/} =~ ^(noise|rirs|valid)$) ]]
}

# Usage: crop_source DATA_DIR NAME     sets `crops` to the dir's pack in $packs, or to the dir where there is to be none
crop_source() {
  local stamp=$packs/$2/log/pack.1.log # written by every run of stage 2, even one with nothing to do
  need "$1" 1
  crops=$1
  [[ -n $packs && ${BESE_PACK:-true} = true && -f $1/wav.scp ]] || return 0
  crops=$packs/$2
  need "$crops/pack.h5" 2
  if [[ -f $stamp && ($1/wav.scp -nt $stamp || $1/segments -nt $stamp) ]]; then
    fail "$1 has changed since it was packed. Run stage 2 first (--stage 2)."
  fi
}

# Usage: add_distortions TRAIN_DIR     appends $noise and $rirs to the array `job`
add_distortions() {
  if ! is_absent "$noise" "$1"; then crop_source "$noise" noise && job+=(--noise-data="$crops"); fi
  if ! is_absent "$rirs" "$1"; then crop_source "$rirs" rirs && job+=(--rir-data="$crops"); fi
  job+=(${BESE_NO_PIPES:+--no-pipes})
}

# Usage: add_training_options TRAIN_DIR     appends what both trainings take to `job`, and sets `crops`
add_training_options() {
  add_distortions "$1"
  job+=(${conf:+"--conf=$conf"} --device="${BESE_DEVICE:-auto}")
  # --valid-speakers 0 leaves an earlier run's folder empty.
  if ! is_absent "$valid" "$1" && [[ -f $valid/trials || $valid != "${1%/*}/valid" ]]; then
    job+=(--valid-data="$valid")
  fi
  if [ "${BESE_NNODES:-1}" -gt 1 ]; then
    job+=(--nnodes="$BESE_NNODES" --master-addr="$BESE_MASTER_ADDR" --master-port="$BESE_MASTER_PORT")
  fi
  crop_source "$1" train
}

# Usage: need_model FILE     a back end's folder lies in its front end's
need_model() {
  [ ! -e "$1" ] || return 0
  if [ -e "$(dirname "$(dirname "$1")")/final.pt" ]; then need "$1" 4; fi
  fail "$1 is missing. Run stage 3 first (--stage 3)."
}
