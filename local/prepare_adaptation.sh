#!/usr/bin/env bash
# Makes <out-root>/<domain>/{adapt,test}, which share no speaker, and test/trials.
# Usage: local/prepare_adaptation.sh [--split N] [--utterances N] <domain> <corpus-root> <out-root>
#   speechocean                  speechocean762/train: two of every five speakers, from --split on, and all their pairs
#   clean, telephone, degraded   LibriSpeech: --utterances of train-* and dev-*, and test-clean. Both sides are changed
set -euo pipefail
split=0 utterances=350
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 3 "$@"
domain=$1 corpora=$2 data=$3 dir=$3/$1

if [ "$domain" = speechocean ]; then
  [[ $split =~ ^[0-4]$ ]] || fail "--split is from 0 to 4, not '$split'."
  bese data import -- "$corpora/speechocean762/train" "$dir/all"
  awk -v shift="$split" '(NR - 1 + shift) % 5 < 3 {print $1}' <"$dir/all/spk2utt" >"$dir/adapt_speakers"
  awk -v shift="$split" '(NR - 1 + shift) % 5 >= 3 {print $1}' <"$dir/all/spk2utt" >"$dir/test_speakers"
  for name in adapt test; do bese data subset --spk-list "$dir/${name}_speakers" -- "$dir/all" "$dir/$name"; done
  bese data trials --count 250000 -- "$dir/test" "$dir/test/trials"
  exit
fi

# The domains share one listing of LibriSpeech.
[ -f "$data/clean/test/trials" ] || bese prepare librispeech --valid-speakers 20 -- "$corpora/LibriSpeech" "$data/clean"
bese data subset -- "$data/clean/train" "$utterances" "$data/clean/adapt"
[ "$domain" != clean ] || exit 0

job=(bese degrade --both-sides)
if [ "$domain" = degraded ]; then
  bese prepare musan -- "$corpora/musan" "$dir/noise"
  bese prepare rirs -- "$corpora/RIRS_NOISES" "$dir/rirs"
  job+=(--noise-data="$dir/noise" --rir-data="$dir/rirs")
fi
for name in adapt test; do "${job[@]}" -- "$domain" "$data/clean/$name" "$dir/$name"; done
