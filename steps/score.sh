#!/usr/bin/env bash
# Stage 6: scores every trials* file of each set, prints EER and minDCF, and writes <exp-dir>/scores/ and results.json.
# Usage: steps/score.sh [options] <model> <data-root> <exp-dir> [bese evaluate options]
#   The embeddings of <data-root>/NAME are in <exp-dir>/embeddings/NAME, and must be <model>'s.
# Or:    steps/score.sh [--cmd CMD] <exp-dir> --set <name> <embedding-dir> <trials> ... [bese evaluate options]
#
#   --sets "NAME..."     as for utils/list_sets.sh
#   --cohort N           also normalise against the N utterances in <exp-dir>/embeddings/cohort
#   --cmd CMD
set -euo pipefail
sets='' cohort=0 cmd=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
if [[ $2 = -* ]]; then
  launch "$1/log/score.log" bese evaluate "$@"
  exit
fi
model=$1 data=$2 dir=$3

# Usage: need_embeddings NAME DATA_DIR [option]     those of an earlier stage 5 may be of another model or other audio
need_embeddings() {
  need "$dir/embeddings/$1/xvector.scp" 5
  [ "${BESE_STAGE:-6}" -gt 5 ] || return 0
  bese extract --merge ${BESE_SKIP_BAD:+--skip-bad} "${@:3}" -- "$model" "$2" "$dir/embeddings/$1" ||
    fail "the embeddings of $1 are not those of $model and $2. Run stage 5 first (--stage 5)."
}

job=(bese evaluate "$dir" --methods cosine mls euclidean)
names=$("$BESE_ROOT/utils/list_sets.sh" "$data" "$sets")
for name in $names; do
  need_embeddings "$name" "$data/$name"
  for list in "$data/$name"/trials*; do
    job+=(--set "$name${list##*/trials}" "$dir/embeddings/$name" "$list")
  done
done
if [ "$cohort" -gt 0 ]; then
  need_embeddings cohort "$data/train" --limit "$cohort"
  job+=(--cohort "$dir/embeddings/cohort" --cohort-size "$cohort")
fi
launch "$dir/log/score.log" "${job[@]}" "${@:4}"
