#!/usr/bin/env bash
# Stage 2: computes log mel filterbank features.
# Usage: steps/make_fbank.sh [options] <data-dir> [<log-dir> <fbank-dir>] [bese fbank options]
#   As in Kaldi, <data-dir> gets feats.scp, utt2num_frames, frame_shift and conf/. The arks go in <fbank-dir>/<name of
#   the data dir>. The folders default to <data-dir>/log and <data-dir>/data.
# Or:    steps/make_fbank.sh [options] <data-dir> <out-dir>     writes <out-dir>/feats.scp, and only reads <data-dir>
#
#   --nj N, --cmd CMD
#   --fbank-config FILE             conf/fbank.conf if there is one, else the paper's 40 bands
#   --write-utt2num-frames BOOL     and --write-utt2dur (true). --compress is accepted, but features stay exact
#   --update-data-dir false         leave feats.scp beside the arks
set -euo pipefail
# shellcheck disable=SC2034
nj=1 cmd='' fbank_config='' write_utt2num_frames=true write_utt2dur=true compress=false update_data_dir=true
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 1 "$@"
if [[ -z $fbank_config && -f conf/fbank.conf ]]; then fbank_config=conf/fbank.conf; fi

data=$1
need "$data" 1
name=$(basename -- "$(cd -- "$data" >/dev/null && pwd)")
if [[ ${2:--} = -* ]]; then
  log=$data/log/make_fbank_$name out=$data/data/$name
  shift
elif [[ ${3:--} = -* ]]; then
  log=$2/log/fbank out=$2 update_data_dir=''
  shift 2
else
  log=$2/fbank out=$3/$name
  if [ "$2" != "$out/log" ]; then log=$2/make_fbank_$name; fi # data dirs may share the folder
  shift 3
fi
if [[ -n $update_data_dir && ! -f $data/wav.scp && -f $data/feats.scp ]]; then
  echo "$data has features and no audio: keeping them." >&2
  exit 0
elif [[ $name = train && (${BESE_TRAIN_FEATS:-} = false || ${BESE_PACK:-} = false) ]]; then # options of run.sh
  exit 0
elif [[ $name = train && -n ${BESE_TRAIN_FEATS:-} && -f $data/utt2dur && ! -f $out/feats.scp ]]; then
  bands=$(sed -n 's/^ *--num[-_]mel[-_]bins=\([0-9]*\).*/\1/p' <"${fbank_config:-/dev/null}" | tail -n 1)
  size=$(awk -v bands="${bands:-40}" '{ sum += $2 } END { printf "%.2f", sum * 100 * bands * 4 / 1e9 }' <"$data/utt2dur")
  echo "The training set's features take about $size GB, and no stage reads them. --train-feats false leaves them out." >&2
fi

job=(bese fbank ${fbank_config:+"--fbank-conf=$fbank_config"} ${BESE_SKIP_BAD:+--skip-bad} ${BESE_NO_PIPES:+--no-pipes})
if [ "$update_data_dir" = true ]; then job+=(--update-data-dir); fi
$write_utt2num_frames || job+=(--no-utt2num-frames)
$write_utt2dur || job+=(--no-utt2dur)
sharded "$log" "${job[@]}" "$data" "$out" "$@"
