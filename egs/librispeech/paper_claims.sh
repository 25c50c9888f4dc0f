#!/usr/bin/env bash
# Puts the paper's claims about lambda, AProt, MLS and gamma to the test, and writes exp/claims/claims.md.
# Usage: ./paper_claims.sh --corpus-root DIR [options of run.sh]     The same command resumes it.
set -euo pipefail
here=$(dirname "$0")
# shellcheck source=egs/librispeech/path.sh
. "$here/path.sh"
exp=$here/exp/claims confs=$here/conf/claims seeds=front.seed=0,1
options=(--exp "$exp" --fbank-conf "$BESE_ROOT/conf/fbank.conf" --test-sets 'test test_mixed' --cohort 0 "$@")

# Usage: sweep FRONT_CONF BACK_CONF GRID
sweep() {
  bese sweep "$3" -- "$here/run.sh" "${options[@]}" --stage 3 --stop-stage 6 --front-conf "$confs/$1.yaml" --back-conf "$2"
}

"$here/run.sh" "${options[@]}" --stop-stage 2
sweep boot none "front.objective.lambda=5,0,1,2 $seeds"
sweep aprot none "front.objective.lambda=0,1 $seeds"
sweep boot mls_paper "back.objective.gamma=1,0,0.5,2,3 $seeds"
# The paper's lambda 0 does not centre its targets. The first sweep's does, and so shows what uniformity alone earns.
sweep boot none "front.objective.lambda=0 front.objective.targets=literal $seeds"
for steps in 2000 8000; do
  for front in boot aprot; do sweep "$front" none "front.train.steps=$steps"; done
done
"$here/local/tabulate_claims.py" "$exp"
