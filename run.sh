#!/usr/bin/env bash
# Trains speaker verification on your unlabelled speech and measures it. With no data, it runs on a toy corpus.
# Usage: ./run.sh [--train-data DIR --test-data DIR] [--trials FILE] [--valid-data DIR] [--noise-data DIR]
#          [--rir-data DIR] [--extra-data DIR]... [options]     Each DIR is a Kaldi data dir, which is only read.

stage=0
stop_stage=7
train_data=''            # needs no labels
extra_data=()            # more dirs to train on; repeat --extra-data DIR for each
diarize=false            # true if --train-data holds conversations, to cut them into one speaker's turns
test_data=''
trials=''                # by default the test dir's, else made from its utt2spk
valid_data=''            # other speakers, to log an EER on and to choose settings by
noise_data=''            # without these two, noise and rooms are generated
rir_data=''
data=''                  # in place of all those: a folder with train, test*, valid*, noise and rirs
exp=''                   # exp/<name of the training dir>

front_conf=''            # conf/laptop.yaml
pseudo_conf=''           # such as laptop_pseudo, to end stage 3 with the pseudo-label loop
back_conf=''             # conf/laptop_back.yaml; or none, to score the encoder alone
fbank_conf=conf/fbank.conf
test_sets='test* valid*' # the data dirs to score
cohort=0                 # training utterances to normalise scores against
nj=0                     # jobs; 0 is one a core, up to 8
ngpu=0                   # GPUs to train on; 0 takes one if there is one

# Makes each setting an option (--stop-stage 4), and reads cmd.sh and path.sh. To run a stage by hand in this folder,
# paste everything above stage 0 into bash, then the stage's lines.
# shellcheck source=utils/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/utils/recipe.sh"
fill_own_data_defaults # the blanks above, or the toy's; and data=$exp/inputs, which is ours to write to
# Names the outputs after the confs: front=$exp/laptop, encoder=$front/final.pt (or $pseudo/final.pt with the loop),
# back=$front/laptop_back and model=$back/final.pt. $init, $sweep and $note are options that --help lists.
name_experiment

if $toy && in_stage 0 "toy corpus"; then
  local/prepare_toy.sh "$data"
fi

# Given data is looked at from any stage, so that none runs on the copy of some other data.
if in_stage 1 "data dirs and trials" || [[ -n $train_data && $stage -gt 1 ]]; then
  if $diarize; then # by the starter model, which saw no labels either
    steps/diarize.sh --cmd "$cuda_cmd" --ngpu "$ngpu" starter "$train_data" "$data/diarized"
    train_data=$data/diarized/turns
  fi
  # Clean copies of your dirs, as $data/{train,test,valid,noise,rirs}.
  if $ours; then
    local/import_data.sh --train "$train_data" --test "$test_data" --trials "$trials" --valid "$valid_data" \
      --noise "$noise_data" --rirs "$rir_data" "$data" ${extra_data[@]+"${extra_data[@]}"}
  fi
  for dir in "${train_data:-$data/train}" ${extra_data[@]+"${extra_data[@]}"}; do
    local/check_overlap.sh "$dir" "$data"
  done
fi

if in_stage 2 "features and packs"; then
  # Filterbanks: each data dir gets a feats.scp, whose arks are in $exp/fbank. Training does not read its own, since it
  # distorts the audio afresh at every step: --train-feats false saves 58 MB an hour for each 40 bands.
  for name in train $(utils/list_sets.sh "$data" "$test_sets"); do
    steps/make_fbank.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" --update-data-dir "$ours" \
      "$data/$name" "$exp/fbank/$name/log" "$exp/fbank"
  done
  # The speech, noise and rooms to train on go into HDF5 files, from which random crops are quick to read.
  steps/make_packs.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" \
    --noise "$data/noise" --rirs "$data/rirs" "$data/train" "$exp/packs"
fi

[ -z "$sweep" ] || run_sweep # with --sweep GRID, the stages below run once for each point of the grid

if in_stage 3 "front end, in $front"; then
  # The encoder learns to give two distorted crops of one utterance the same embedding, and to spread different
  # utterances apart. It reads no labels. Writes $front/final.pt; if it is stopped, the same command resumes it.
  steps/train_front.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$front_conf" --fbank-config "$fbank_conf" \
    --init "$init" --packs "$exp/packs" --noise "$data/noise" --rirs "$data/rirs" --valid "$data/valid" \
    "$data/train" "$front" ${train_data:+"--utt2spk=${utt2spk:-$train_data/utt2spk}"} # only if the conf wants labels
  if [ -n "$pseudo_conf" ]; then # cluster the training set, train on the clusters as speakers, and repeat
    steps/train_pseudo.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$pseudo_conf" --packs "$exp/packs" \
      --noise "$data/noise" --rirs "$data/rirs" --valid "$data/valid" "$front/final.pt" "$data/train" "$pseudo" \
      ${train_data:+"--utt2spk=${utt2spk:-$train_data/utt2spk}"} # to report how pure the clusters are
  fi
fi

if in_stage 4 "back end, in $back"; then
  # The encoder stays frozen; a small network learns a variance for each embedding. Writes $back/final.pt, the model.
  steps/train_back.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$back_conf" \
    --packs "$exp/packs" --noise "$data/noise" --rirs "$data/rirs" --valid "$data/valid" \
    "$encoder" "$data/train" "$back"
fi

if in_stage 5 "embeddings"; then
  # A mean and a variance for each utterance of the test and validation sets: xvector.scp and variance.scp.
  for name in $(utils/list_sets.sh "$data" "$test_sets"); do
    steps/extract_embeddings.sh --nj "$nj" --cmd "$cuda_cmd" --ngpu "$ngpu" --feats "$exp/fbank/$name" \
      "$model" "$data/$name" "$back/embeddings/$name"
  done
  if [ "$cohort" -gt 0 ]; then # some training utterances too, to normalise scores against
    steps/extract_embeddings.sh --nj "$nj" --cmd "$cuda_cmd" --ngpu "$ngpu" --limit "$cohort" \
      "$model" "$data/train" "$back/embeddings/cohort"
  fi
fi

if in_stage 6 "scores"; then
  # Scores each set's trials by cosine, and by MLS, which weighs the variances. Prints EER and minDCF, and writes
  # $back/scores/ and $back/results.json.
  steps/score.sh --cmd "$train_cmd" --sets "$test_sets" --cohort "$cohort" "$model" "$data" "$back"
fi

if in_stage 7 "report"; then
  # Measures how the variance follows noise and duration, then puts all tables and plots in $back/report/report.html.
  steps/probe_uncertainty.sh --cmd "$train_cmd" --packs "$exp/packs" --sets "$test_sets" "$model" "$data" "$back"
  steps/report.sh --cmd "$train_cmd" --paper "$paper" --note "$note" "$back"
fi
