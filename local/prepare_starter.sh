#!/usr/bin/env bash
# Stage 1 of egs/starter: joins three corpora into <data-root>/train, and keeps other speakers of each to judge by.
# Usage: local/prepare_starter.sh <corpus-root> <data-root>
#   LibriSpeech      dev-other is valid, test-clean is test, and the rest trains
#   speechocean762   of every 25 speakers of its train/, 15 train, 4 are valid_speechocean and 6 test_speechocean
#   commonvoice      trains. commonvoice_valid, in other languages, gives valid_commonvoice
# <data-root>/train_back, for the back end, is the same as train with an eighth of Common Voice.
set -euo pipefail
# shellcheck source=utils/step.sh
. "$(dirname "$0")/../utils/step.sh"
need_arguments 2 "$@"
corpora=$1 data=$2 parts=$2/parts

bese prepare librispeech --valid-speakers auto -- "$corpora/LibriSpeech" "$parts/librispeech"
for name in valid test; do bese data combine --extra-files trials -- "$data/$name" "$parts/librispeech/$name"; done

bese data import -- "$corpora/speechocean762/train" "$parts/speechocean"
for name in train valid test; do
  awk -v name=$name '{at = (NR - 1) % 25} (at % 5 < 3 ? "train" : at < 10 ? "valid" : "test") == name {print $1}' \
    <"$parts/speechocean/spk2utt" >"$parts/$name.speakers"
  bese data subset --spk-list "$parts/$name.speakers" -- "$parts/speechocean" "$data/${name}_speechocean"
done

for name in commonvoice commonvoice_valid; do
  bese prepare commonvoice --all-clips -- "$corpora/$name" "$parts/$name"
done
bese data subset --per-spk -- "$parts/commonvoice_valid" 12 "$data/valid_commonvoice"

for name in valid_speechocean test_speechocean valid_commonvoice; do
  bese data trials -- "$data/$name" "$data/$name/trials"
done
others=("$parts/librispeech/train" "$data/train_speechocean")
bese data combine -- "$data/train" "${others[@]}" "$parts/commonvoice"

# Each Common Voice speaker has one microphone. If they are the majority, the back end takes it for the voice.
awk 'NR % 8 == 1 {print $1}' <"$parts/commonvoice/utt2spk" >"$parts/back.utterances"
bese data subset --utt-list "$parts/back.utterances" -- "$parts/commonvoice" "$parts/commonvoice_back"
bese data combine -- "$data/train_back" "${others[@]}" "$parts/commonvoice_back"
