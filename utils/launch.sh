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

# Usage: need_arguments COUNT "$@"     what follows the first COUNT goes to the bese command as it is
need_arguments() {
  if [ $# -le "$1" ]; then
    "$0" --help >&2
    exit 2
  fi
}
