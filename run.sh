#!/usr/bin/env bash
# Trains speaker verification on unlabelled speech and measures it. With no data, it runs on a toy corpus.
# Usage: ./run.sh [--train-data DIR --test-data DIR] [options]
#
# Stages: 0 corpora, 1 data dirs, 2 features and packs, 3 front end, 4 back end, 5 embeddings, 6 scores, 7 report
#   --stage N, --stop-stage N   the first and last to run (0 and 7). Finished work is skipped.
# Data, as Kaldi data dirs, which are only read:
#   --train-data DIR            needs no labels
#   --test-data DIR             --trials FILE: its trial list (DIR/trials, else one is made from utt2spk)
#   --valid-data DIR            other speakers, to log an EER on and to choose settings by
#   --noise-data DIR            --rir-data DIR: without them, noise and rooms are generated
#   --data DIR                  in place of all those: a folder with train, test*, valid*, noise and rirs
#   --skip-bad                  leave out unreadable recordings; --no-pipes: refuse entries that need a shell
# Experiment:
#   --exp DIR                   where everything is written (exp/toy, or exp/<name of the training dir>)
#   --front-conf FILE           --back-conf FILE (or none), --fbank-conf FILE
#   --sweep GRID                such as "front.objective.lambda=0,2 back.objective.gamma=0,1"; --parallel N
#   --test-sets "NAME..."       score only these (all that have trials)
#   --cohort N                  also score with mean subtraction and S-norm against N training utterances
#   --paper NAME, --note TEXT   the paper's figures for voxceleb1 or voxceleb2, and a caption, in the report
# Machines:
#   --nj N, --cmd CMD           jobs, and a runner such as "slurm.pl --mem 8G" (here, one job a core)
#   --device NAME               auto, cpu or cuda
#   --ngpu N                    ranks to train with, and GPUs to ask CMD for
#   --nnodes N                  with --node-rank R, --master-addr HOST and --master-port PORT
#   --pack false                read crops from the audio files, where disk is short
set -euo pipefail
given=("$@")

stage=0 stop_stage=7
train_data='' test_data='' trials='' valid_data='' noise_data='' rir_data='' data='' skip_bad=false no_pipes=false
exp='' front_conf='' back_conf='' fbank_conf='' sweep='' parallel=1 test_sets='' cohort=0 paper='' note=''
nj=0 cmd='' device=auto ngpu=0 nnodes=1 node_rank=0 master_addr=127.0.0.1 master_port=29500 pack=true

root=$(dirname "$0")
# shellcheck source=utils/parse_options.sh
. "$root/utils/parse_options.sh"
# shellcheck source=utils/stages.sh
. "$root/utils/stages.sh"
check_arguments "$@"
# shellcheck source=path.sh
. "$root/path.sh"
# shellcheck source=utils/launch.sh
. "$root/utils/launch.sh"

if [[ -n $data && -n $train_data$test_data$valid_data$noise_data$rir_data$trials ]]; then
  fail "a recipe or --data brings all of its data. Put other data dirs in $data, or use --train-data at the top level."
fi
if [[ -n $sweep && ($stage -gt 3 || $stop_stage -lt 6) ]]; then
  fail "--sweep runs stages 3-6 at least, and skips what is finished. Widen --stage and --stop-stage."
fi
toy=false
if [ -z "$train_data$data" ]; then
  [ -z "$test_data$valid_data$trials" ] || fail "--test-data, --valid-data and --trials go with --train-data."
  toy=true
  export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} # threads gain little on a network this small, and stall on a busy machine
  : "${exp:=exp/toy}" "${front_conf:=$root/conf/toy.yaml}" "${back_conf:=$root/conf/toy_back.yaml}"
  : "${note:=Smoke test on synthetic voices: these figures say nothing about real speech.}"
elif [ -n "$train_data" ]; then
  [ -n "$test_data" ] || [ "$stop_stage" -lt 5 ] || fail "stages 5-7 need --test-data. Add it, or --stop-stage 4."
  : "${exp:=exp/$(basename -- "$train_data")}"
fi
: "${exp:=exp}" "${fbank_conf:=$root/conf/fbank.conf}"
: "${front_conf:=$root/conf/laptop.yaml}" "${back_conf:=$root/conf/laptop_back.yaml}"
if [ -z "$data" ]; then data=$exp/inputs; fi
if [ "$nj" -lt 1 ]; then nj=$(default_jobs); fi
[ -f "$fbank_conf" ] || fail "$fbank_conf: no such conf. Check the path."
front_conf=$(bese find-conf -- "$front_conf")
[ "$back_conf" = none ] || back_conf=$(bese find-conf -- "$back_conf")

front=$exp/$(conf_name "$front_conf")
back=$front/$(conf_name "$back_conf")
if [ "$back_conf" = none ]; then model=$front/final.pt; else model=$back/final.pt; fi
pipes=$(flag "$no_pipes" --no-pipes)
skip=$(flag "$skip_bad" --skip-bad)

if $toy && in_stage 0 "toy corpus"; then
  "$root/local/prepare_toy.sh" "$data"
fi

# Given data is always looked at, so that a later stage never runs on the copy of some other data.
if in_stage 1 "data dirs and trials" || [[ -n $train_data && $stage -gt 1 ]]; then
  if [ -n "$train_data" ]; then import_data_dir "$train_data" "$data/train" --no-labels; fi
  if [ -n "$train_data" ] || $toy; then
    import_data_dir "$noise_data" "$data/noise" --no-labels
    import_data_dir "$rir_data" "$data/rirs" --no-labels
  fi
  if [ -n "$train_data" ]; then
    import_test_dir "$test_data" "$data/test" "$trials"
    import_test_dir "$valid_data" "$data/valid" ""
  fi
  need "$data/train" 0
  for dir in "$data"/test "$data"/valid; do
    if [ -f "$dir/trials" ]; then bese data overlap "${train_data:-$data/train}" "$dir"; fi
  done
fi
[ "$stop_stage" -ge 2 ] || exit 0
need "$data/train" 1
find_test_sets

if in_stage 2 "features and packs"; then
  for name in ${sets[@]+"${sets[@]}"}; do
    [ -f "$data/$name/wav.scp" ] || continue
    passing_signals "$root/steps/make_fbank.sh" --nj "$nj" --cmd "$cmd" --fbank-config "$fbank_conf" \
      "$data/$name" "$exp/fbank/$name" ${pipes:+"$pipes"} ${skip:+"$skip"}
  done
  for name in train noise rirs; do
    is_packed "$name" || continue
    if [ "$name" = rirs ]; then kind=--rirs; else kind=''; fi
    passing_signals "$root/steps/pack_audio.sh" --nj "$nj" --cmd "$cmd" --fbank-config "$fbank_conf" \
      "$data/$name" "$exp/packs/$name" ${kind:+"$kind"} ${pipes:+"$pipes"} ${skip:+"$skip"}
  done
fi

if [ -n "$sweep" ]; then
  exec bese sweep --exp="$exp" --front-conf="$front_conf" --back-conf="$back_conf" --parallel="$parallel" \
    --paper="$paper" --note="$note" -- "$sweep" "$0" "${given[@]}"
fi

distortions=(${pipes:+"$pipes"})
if [ -d "$data/noise" ]; then distortions+=(--noise-data="$(crop_source noise)"); fi
if [ -d "$data/rirs" ]; then distortions+=(--rir-data="$(crop_source rirs)"); fi
options=(--device="$device" --nnodes="$nnodes" --master-addr="$master_addr" --master-port="$master_port")
options+=(${distortions[@]+"${distortions[@]}"})
if [ -f "$data/valid/trials" ]; then options+=(--valid-data="$data/valid"); fi

if in_stage 3 "front end, in $front"; then
  need_packs
  passing_signals "$root/steps/train_front.sh" --cmd "$cmd" --ngpu "$ngpu" --node-rank "$node_rank" \
    "$(crop_source train)" "$front" --conf="$front_conf" --fbank-conf="$fbank_conf" "${options[@]}" \
    --utt2spk="${train_data:-$data/train}/utt2spk"
fi

if [ "$back_conf" != none ] && in_stage 4 "back end, in $back"; then
  need "$front/final.pt" 3
  need_packs
  passing_signals "$root/steps/train_back.sh" --cmd "$cmd" --ngpu "$ngpu" --node-rank "$node_rank" \
    "$front/final.pt" "$(crop_source train)" "$back" --conf="$back_conf" "${options[@]}"
fi
[ "$node_rank" -eq 0 ] || exit 0

if in_stage 5 "embeddings"; then
  need "$front/final.pt" 3
  need "$model" 4
  extract=("$root/steps/extract_embeddings.sh" --nj "$nj" --cmd "$cmd" --gpu "$(is [ "$ngpu" -gt 0 ])" "$model")
  options=(--device="$device" ${pipes:+"$pipes"} ${skip:+"$skip"})
  for name in "${sets[@]}"; do
    passing_signals "${extract[@]}" "$data/$name" "$back/embeddings/$name" --feats="$exp/fbank/$name" "${options[@]}"
  done
  if [ "$cohort" -gt 0 ]; then
    passing_signals "${extract[@]}" "$data/train" "$back/embeddings/cohort" --limit "$cohort" "${options[@]}"
  fi
fi

if in_stage 6 "scores"; then
  options=()
  for name in "${sets[@]}"; do
    need_embeddings "$name" "$data/$name"
    for list in "$data/$name"/trials*; do
      options+=(--set "$name${list##*/trials}" "$back/embeddings/$name" "$list")
    done
  done
  if [ "$cohort" -gt 0 ]; then
    need_embeddings cohort "$data/train" --limit "$cohort"
    options+=(--cohort "$back/embeddings/cohort" --cohort-size "$cohort")
  fi
  passing_signals "$root/steps/score.sh" --cmd "$cmd" "$back" "${options[@]}" --methods cosine mls euclidean
fi

if in_stage 7 "report"; then
  need "$back/results.json" 6
  if [ -f "$data/valid/trials" ]; then speech=$data/valid; else speech=$data/${sets[0]}; fi
  if [[ $back_conf != none && -f $data/train/wav.scp && -f $speech/wav.scp && ! $back/uncertainty.json -nt $model ]]; then
    launch "$back/log/probe.log" bese probe "$model" "$speech" "$back/uncertainty.json" --device=cpu \
      ${distortions[@]+"${distortions[@]}"}
  fi
  passing_signals "$root/steps/report.sh" --cmd "$cmd" "$back" ${paper:+"--paper=$paper"} ${note:+"--note=$note"}
  if [ -n "$note" ]; then printf '%s\n' "$note"; fi
fi
