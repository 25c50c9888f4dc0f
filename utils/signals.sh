# shellcheck shell=bash
# Signals go down from run.sh through the steps to the job.

trap : USR1 # a request for a checkpoint, when there is no training to pass it to

# Bash would die of SIGUSR1 or SIGTERM and leave the command running, with no checkpoint written.
passing_signals() {
  local child status=0 name
  "$@" &
  child=$!
  # shellcheck disable=SC2064
  for name in TERM USR1; do trap "kill -s $name $child 2>/dev/null || true" "$name"; done
  # A background command ignores SIGINT, so Ctrl-C goes on as SIGTERM.
  trap 'kill -s TERM "$child" 2>/dev/null || true' INT
  until wait "$child"; do
    status=$?
    kill -0 "$child" 2>/dev/null || break
    status=0
  done
  trap - TERM INT
  trap : USR1
  return "$status"
}
