#!/usr/bin/env bash
# Trains on LibriSpeech without its labels, and measures on test-clean, as it is and in harder conditions.
# Usage: ./run.sh --corpus-root DIR [--download [--large]] [--valid-speakers N] [options]

stage=0
stop_stage=7
corpus_root=''                 # holds LibriSpeech/; without musan/ and RIRS_NOISES/, noise and rooms are generated
download=false                 # fetch what is missing of dev-clean, train-clean-5, dev-other and test-clean: 1.3 GB
large=false                    # fetch train-clean-100, MUSAN and the RIRs too: 20 GB
valid_speakers=auto            # validate on dev-other; or a number of speakers to set aside, and dev-other trains
extra_data=()                  # more data dirs to train on; repeat --extra-data DIR for each
data=data
exp=exp

front_conf=conf/bootstrap.yaml # or whisper, wav2vec2; others are in conf/baselines and conf/ablations
pseudo_conf=''                 # such as laptop_pseudo, to end stage 3 with the pseudo-label loop
back_conf=conf/mls.yaml        # or none, to score the encoder alone
fbank_conf=conf/fbank.conf
test_sets='test* valid*'       # the data dirs to score
cohort=500                     # training utterances to normalise scores against
nj=0                           # jobs; 0 is one a core, up to 8
ngpu=0                         # GPUs to train on; 0 takes one if there is one

# Makes each setting an option (--stop-stage 4), and reads cmd.sh and path.sh. To run a stage by hand in this folder,
# paste everything above stage 0 into bash, then the stage's lines.
# shellcheck source=utils/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/utils/recipe.sh"
# Names the outputs after the confs: front=exp/bootstrap, encoder=$front/final.pt (or $pseudo/final.pt with the loop),
# back=$front/mls and model=$back/final.pt. $init, $sweep and $note are options that --help lists.
name_experiment

if in_stage 0 "corpora"; then
  local/find_librispeech.sh --download "$download" --large "$large" "$corpus_root" "$data"
fi

if in_stage 1 "data dirs and trials"; then
  # $data/test is test-clean, $data/valid is dev-other, and $data/train has every other dev-* and train-* folder.
  local/prepare_librispeech.sh --valid-speakers "$valid_speakers" "$corpus_root/LibriSpeech" "$data"
  # Training gets four fifths of MUSAN and the rooms, as $data/noise and $data/rirs. The rest distorts the test sets.
  local/prepare_distortions.sh "$corpus_root" "$data"
  # Harder copies of the test sets. Where noise and rooms are generated, these get others than training does.
  local/make_conditions.sh --noise "$data/noise_unseen" --rirs "$data/rirs_unseen" \
    "$data" test_short test_degraded test_mixed test_telephone valid_mixed
fi
add_extra_data # their utterances join $data/train

if in_stage 2 "features and packs"; then
  # Filterbanks: each data dir gets a feats.scp, whose arks are in $exp/fbank. Training does not read its own, since it
  # distorts the audio afresh at every step: --train-feats false saves 58 MB an hour for each 40 bands.
  for name in train $(utils/list_sets.sh "$data" "$test_sets"); do
    steps/make_fbank.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" \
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
    "$data/train" "$front"
  if [ -n "$pseudo_conf" ]; then # cluster the training set, train on the clusters as speakers, and repeat
    steps/train_pseudo.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$pseudo_conf" --packs "$exp/packs" \
      --noise "$data/noise" --rirs "$data/rirs" --valid "$data/valid" "$front/final.pt" "$data/train" "$pseudo"
  fi
fi

if in_stage 4 "back end, in $back"; then
  # The encoder stays frozen; a small network learns a variance for each embedding. Writes $back/final.pt, the model.
  steps/train_back.sh --cmd "$cuda_cmd" --ngpu "$ngpu" --conf "$back_conf" \
    --packs "$exp/packs" --noise "$data/noise" --rirs "$data/rirs" --valid "$data/valid" \
    "$encoder" "$data/train" "$back"
fi

if in_stage 5 "embeddings"; then
  # A mean and a variance for each utterance of every test and validation set: xvector.scp and variance.scp.
  for name in $(utils/list_sets.sh "$data" "$test_sets"); do
    steps/extract_embeddings.sh --nj "$nj" --cmd "$cuda_cmd" --ngpu "$ngpu" \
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
