# shellcheck shell=bash
# How the steps start jobs. `cmd` is a job runner in Kaldi's convention, with or without options of its own.

# shellcheck source=utils/signals.sh
. "$BESE_ROOT/utils/signals.sh"

# Runs $cmd with the given arguments. Its words are split on spaces and never evaluated.
launch() {
  submit "${cmd:-}" "$@"
}

# A queue may give a job none of our environment, so the user's modules are named in its command.
submit() {
  local words=() word imports=${BESE_IMPORT:-}
  for word in "$@"; do
    if [[ $word = bese && -n $imports ]]; then
      words+=(env "BESE_IMPORT=$imports")
      imports=''
    fi
    words+=("$word")
  done
  passing_signals bese submit "${words[@]}"
}

default_jobs() {
  local cores
  # Only nproc knows what a scheduler gave us, but macOS lacks it.
  cores=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
  echo $((cores < 8 ? cores : 8))
}

# Usage: sharded LOG_PREFIX COMMAND...     $nj jobs, then the check that they are complete
sharded() {
  local log=$1 resources=()
  shift
  if [ "${nj:?}" -lt 1 ]; then nj=$(default_jobs); fi
  if [ "${gpu:-false}" = true ]; then resources=(--gpu 1); fi
  launch ${resources[@]+"${resources[@]}"} "JOB=1:$nj" "$log.JOB.log" "$@" --nj "$nj" --job JOB
  if [ "$nj" -gt 1 ]; then passing_signals "$@" --merge; fi
}

# Usage: training EXP_DIR COMMAND...     one job, with $ngpu GPUs if any. A queue gets it again while it makes progress.
training() {
  local log=$1/log/train.log runner=("--checkpoints=$1/checkpoints" "${cmd:-}")
  shift
  if [ "${node_rank:?}" -gt 0 ]; then log=${log%.log}.node$node_rank.log; fi
  if [ "${ngpu:?}" -gt 0 ]; then
    submit "${runner[@]}" --gpu "$ngpu" "$log" "$@" --ngpu "$ngpu" --node-rank "$node_rank"
  else
    submit "${runner[@]}" "$log" "$@" --node-rank "$node_rank"
  fi
}

# Usage: once_for_inputs COMMAND DONE_WORD OUTPUT TURNS_DIR MODEL DATA EXP_DIR [OPTION...]
# One job that writes EXP_DIR/OUTPUT, and the data dir EXP_DIR/TURNS_DIR unless that name is empty. An earlier result
# stands only if it came from the same model, options and lists. A folder of audio has no list to tell by.
once_for_inputs() {
  local command=$1 done_word=$2 out=$7/$3 turns=${4:+$7/$4} record=$7/$2_from inputs job
  shift 4
  inputs=$({ printf '%s\n' "$@"; cat -- "$1" "$1/final.pt" "$2"/{wav.scp,segments} 2>/dev/null || true; } | cksum)
  if [[ -f $2/wav.scp && -f $out && ( -z $turns || -f $turns/wav.scp ) && -f $record && $(<"$record") = "$inputs" ]]; then
    echo "$out: already $done_word" >&2
    return
  fi
  mkdir -p -- "$3"
  rm -f -- "$record"
  job=("$3/log/$command.log" bese "$command" --device="${BESE_DEVICE:-auto}" ${turns:+--data-dir="$turns"})
  if [ "${ngpu:?}" -gt 0 ]; then job=(--gpu 1 "${job[@]}"); fi
  launch "${job[@]}" ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$1" "$2" "$out" "${@:4}"
  echo "$inputs" >"$record"
}

# Usage: need_arguments COUNT "$@"     what follows the first COUNT goes to the bese command as it is
need_arguments() {
  if [ $# -le "$1" ]; then
    "$0" --help >&2
    exit 2
  fi
}
