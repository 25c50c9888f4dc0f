#!/usr/bin/env bash
# Trains the starter model that comes with BESE, without labels, then calibrates and measures it.
# Usage: ./run.sh --corpus-root DIR [options]

stage=0
stop_stage=7
corpus_root=''             # holds LibriSpeech/, speechocean762/, commonvoice/ and commonvoice_valid/: see README.md
data=data
exp=exp

front_conf=conf/front.yaml
pseudo_conf=conf/pseudo.yaml
back_conf=conf/back.yaml
fbank_conf=conf/fbank.conf
test_sets='test*'          # the data dirs to score
nj=0                       # jobs; 0 is one a core, up to 8
ngpu=0                     # GPUs to train on; 0 takes one if there is one

# Makes each setting an option (--stop-stage 4), and reads cmd.sh and path.sh. To run a stage by hand in this folder,
# paste everything above stage 0 into bash, then the stage's lines.
# shellcheck source=utils/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/utils/recipe.sh"
# Names the outputs after the confs: front=exp/front, pseudo=$front/pseudo and back=$pseudo/back.
name_experiment
calibrated=$back/calibrated/final.pt

if in_stage 0 "corpora"; then
  for name in LibriSpeech speechocean762 commonvoice commonvoice_valid; do
    [ -d "$corpus_root/$name" ] || fail "$corpus_root has no $name. egs/starter/README.md says what to put there."
  done
fi

if in_stage 1 "data dirs and trials"; then
  local/prepare_starter.sh "$corpus_root" "$data"
  # Training gets four fifths of MUSAN and the rooms. The rest distorts the validation and test sets.
  local/prepare_distortions.sh "$corpus_root" "$data"
  local/make_conditions.sh --noise "$data/noise_unseen" --rirs "$data/rirs_unseen" \
    "$data" test_short test_mixed test_telephone valid_mixed
  for name in test valid; do # both sides of each trial by telephone
    bese degrade --both-sides -- telephone "$data/$name" "$data/${name}_calls"
  done
  # A calibration holds only for audio like its trials, so it gets every kind.
  bese data combine --extra-files trials -- "$data/calibration" "$data"/valid{,_mixed,_speechocean,_commonvoice}
fi

if in_stage 2 "packs"; then
  steps/make_packs.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" \
    --noise "$data/noise" --rirs "$data/rirs" "$data/train" "$exp/packs"
  steps/make_packs.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" \
    --noise "$data/noise" --rirs "$data/rirs" "$data/train_back" "$exp/packs_back"
fi

if in_stage 3 "front end, in $pseudo"; then
  # First on pairs of crops, then on the clusters that this first encoder finds. Neither reads a label.
  steps/train_front.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$front_conf" --fbank-config "$fbank_conf" \
    --packs "$exp/packs" --noise "$data/noise" --rirs "$data/rirs" "$data/train" "$front"
  steps/train_pseudo.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$pseudo_conf" \
    --packs "$exp/packs" --noise "$data/noise" --rirs "$data/rirs" "$front/final.pt" "$data/train" "$pseudo"
fi

if in_stage 4 "back end and calibration, in $back"; then
  steps/train_back.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$back_conf" \
    --packs "$exp/packs_back" --noise "$data/noise" --rirs "$data/rirs" "$encoder" "$data/train_back" "$back"
  # The only use of labels: two numbers that turn a score into a likelihood ratio.
  # In these pooled trials, duration would tell the corpus rather than the quality.
  steps/extract_embeddings.sh --nj "$nj" --cmd "$cuda_cmd" --ngpu "$ngpu" \
    "$model" "$data/calibration" "$back/embeddings/calibration"
  bese calibrate --score-only --out="$calibrated" -- "$model" "$back/embeddings/calibration" "$data/calibration/trials"
fi

if in_stage 5 "embeddings"; then
  for name in $(utils/list_sets.sh "$data" "$test_sets"); do
    steps/extract_embeddings.sh --nj "$nj" --cmd "$cuda_cmd" --ngpu "$ngpu" \
      "$calibrated" "$data/$name" "$back/embeddings/$name"
  done
fi

if in_stage 6 "scores"; then
  steps/score.sh --cmd "$train_cmd" --sets "$test_sets" "$calibrated" "$data" "$back"
fi

if in_stage 7 "report"; then
  steps/report.sh --cmd "$train_cmd" --note "$note" "$back"
  echo "The model is $calibrated" >&2
fi
