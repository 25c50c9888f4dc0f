#!/usr/bin/env bash
# Trains on VoxCeleb2 dev without its labels, at the paper's settings, and measures on VoxCeleb1-O, E and H.
# Usage: ./run.sh --corpus-root DIR [--download] [--lists DIR] [--valid-speakers N] [--ngpu N] [options]

stage=0
stop_stage=7
corpus_root=''             # holds voxceleb1/, voxceleb2/, musan/ and RIRS_NOISES/
download=false             # fetch MUSAN and the RIRs if they are missing
lists=''                   # the folder of VoxCeleb1's trial lists, if not voxceleb1/
videos=''                  # the folder of dev's id*/*/*.mp4, for the audio-visual confs
face_model=''              # an ONNX image model for them; without one, they see small grey pictures
valid_speakers=40          # set aside for validation; the paper trains on all, which is 0
extra_data=()              # more data dirs to train on; repeat --extra-data DIR for each
data=data
exp=exp

front_conf=conf/lambda2.yaml
pseudo_conf=''             # such as paper_pseudo, to end stage 3 with the pseudo-label loop
back_conf=conf/gamma1.yaml # or none, to score the encoder alone
fbank_conf=conf/fbank.conf
test_sets='test* valid*'   # the data dirs to score
cohort=0                   # training utterances to normalise scores against
paper=voxceleb2            # the report shows the paper's figures beside yours
table=''                   # 5 or 6: run all rows of that table of the paper
nj=0                       # jobs; 0 is one a core, up to 8
ngpu=0                     # GPUs to train on; 0 takes one if there is one

# Makes each setting an option (--stop-stage 4), and reads cmd.sh and path.sh. To run a stage by hand in this folder,
# paste everything above stage 0 into bash, then the stage's lines.
# shellcheck source=utils/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/utils/recipe.sh"
# Names the outputs after the confs: front=exp/lambda2, encoder=$front/final.pt (or $pseudo/final.pt with the loop),
# back=$front/gamma1 and model=$back/final.pt. $init, $sweep and $note are options that --help lists.
name_experiment

if in_stage 0 "corpora"; then
  # VoxCeleb must be requested from its authors, so it is only looked for.
  local/find_corpora.sh --download "$download" "$corpus_root" voxceleb1 voxceleb2 musan rirs
fi

if in_stage 1 "data dirs and trials"; then
  # $data/test has the O lists and $data/test_all the E and H lists. VoxCeleb2 dev is split by speaker into
  # $data/train and $data/valid.
  local/prepare_voxceleb1.sh --test-only --lists "${lists:-$corpus_root/voxceleb1}" "$corpus_root/voxceleb1" "$data"
  local/prepare_voxceleb2.sh --valid-speakers "$valid_speakers" "$corpus_root/voxceleb2" "$data"
  local/prepare_musan.sh "$corpus_root/musan" "$data/noise"
  local/prepare_rirs.sh "$corpus_root/RIRS_NOISES" "$data/rirs"
fi
add_extra_data # their utterances join $data/train

if in_stage 2 "features and packs"; then
  # Filterbanks: each data dir gets a feats.scp, whose arks are in $exp/fbank. Training does not read its own, since it
  # distorts the audio afresh at every step: --train-feats false saves about 140 GB.
  for name in train $(utils/list_sets.sh "$data" "$test_sets"); do
    steps/make_fbank.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" \
      "$data/$name" "$exp/fbank/$name/log" "$exp/fbank"
  done
  # The speech, noise and rooms to train on go into HDF5 files, from which random crops are quick to read.
  steps/make_packs.sh --nj "$nj" --cmd "$train_cmd" --fbank-config "$fbank_conf" \
    --noise "$data/noise" --rirs "$data/rirs" "$data/train" "$exp/packs"
  if [ -n "$videos" ]; then # features of each video frame, for disent and cddl
    steps/make_faces.sh --nj "$nj" --cmd "$train_cmd" --videos "$videos" --model "$face_model" "$data/train" "$exp/faces"
    ln -sf -- "$(cd -- "$exp/faces" && pwd)/faces.scp" "$data/train/faces.scp"
  fi
fi

[ -z "$sweep$table" ] || run_sweep # the stages below then run once for each point of the grid, or row of the table

if in_stage 3 "front end, in $front"; then
  # The encoder learns to give two distorted crops of one utterance the same embedding, and to spread different
  # utterances apart. It reads no labels. Writes $front/final.pt; if it is stopped, the same command resumes it.
  # This takes days. It begins with the quick checks of `bese doctor`, which you can run first for the time and memory.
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
  # A mean and a variance for each utterance of test, test_all and valid: xvector.scp and variance.scp.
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
