#!/usr/bin/env bash
# Stage 5: writes xvector.scp, variance.scp, spk_xvector.scp and num_utts.ark in <embedding-dir>.
# Usage: steps/extract_embeddings.sh [options] <model> <data-dir> <embedding-dir> [bese extract options]
#
#   --nj N, --cmd CMD
#   --gpu, or --ngpu above 0     ask CMD for one GPU a job
#   --feats DIR                  features that make_fbank.sh left outside the data dir
#   --limit N                    only N evenly spaced utterances, as a cohort
set -euo pipefail
nj=1 cmd='' gpu=false ngpu=0 feats='' limit=''
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
need_model "$1"
need "$2" 1
if [ "$ngpu" -gt 0 ]; then gpu=true; fi

sharded "$3/log/extract" bese extract --device="${BESE_DEVICE:-auto}" ${feats:+"--feats=$feats"} \
  ${limit:+"--limit=$limit"} ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes} "$@"
