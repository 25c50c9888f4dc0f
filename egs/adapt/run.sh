#!/usr/bin/env bash
# Adapts a trained encoder to four kinds of audio without labels, and compares that with the usual remedies.
# Usage: ./run.sh --corpus-root DIR --front-model ENCODER.onnx [--domains "NAME..."] [--split N] [options]

stage=0
stop_stage=7
corpus_root=''     # holds speechocean762/, LibriSpeech/, musan/ and RIRS_NOISES/
front_model=''     # another toolkit's .onnx encoder, or one of our models
data=data
exp=exp

domains='speechocean telephone degraded clean' # the last three are copies of LibriSpeech
split=0            # 0 to 4: which two fifths of speechocean762's speakers are tested
utterances=350     # of LibriSpeech to adapt on; just under an hour
nj=0               # jobs; 0 is one a core, up to 8
ngpu=0

# Makes each setting an option (--stop-stage 4), and reads cmd.sh and path.sh. To run a stage by hand in this folder,
# paste everything above stage 0 into bash, then the stage's lines.
# shellcheck source=utils/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/utils/recipe.sh"
[ -e "$front_model" ] || [ "$stop_stage" -lt 4 ] || fail "name the encoder to adapt with --front-model FILE."

if in_stage 0 "corpora"; then
  for domain in $domains; do
    case $domain in
      speechocean) need_corpora speechocean762 ;;
      telephone | clean) need_corpora LibriSpeech ;;
      degraded) need_corpora LibriSpeech musan RIRS_NOISES ;;
      *) fail "there is no domain '$domain'. Choose from speechocean, telephone, degraded and clean." ;;
    esac
  done
fi

if in_stage 1 "data dirs and trials"; then
  # Each domain gets $data/DOMAIN/adapt, the audio to adapt on, and $data/DOMAIN/test, other speakers with their trials.
  for domain in $domains; do
    local/prepare_adaptation.sh --split "$split" --utterances "$utterances" "$domain" "$corpus_root" "$data"
  done
fi

# Stages 2 and 3 have nothing to do: the encoder is trained, and computes its own features.

if in_stage 4 "adaptation"; then
  # The encoder stays as it is. Pairs of crops, and clusters of them, give new axes and a variance for each embedding.
  # No label is read. Writes $exp/DOMAIN/final.pt, an ordinary model.
  for domain in $domains; do
    steps/adapt.sh --cmd "$cuda_cmd" --ngpu "$ngpu" "$front_model" "$data/$domain/adapt" "$exp/$domain"
  done
fi

if in_stage 5 "embeddings"; then
  # xvector.scp and variance.scp are the adapted model's, and encoder_xvector.scp is the encoder's own output.
  # The rivals in stage 6 need the embeddings of the adaptation audio too.
  for domain in $domains; do
    for name in test adapt; do
      steps/extract_embeddings.sh --nj "$nj" --cmd "$cuda_cmd" --ngpu "$ngpu" \
        "$exp/$domain/final.pt" "$data/$domain/$name" "$exp/$domain/embeddings/$name"
    done
  done
fi

if in_stage 6 "scores"; then
  for domain in $domains; do
    dir=$exp/$domain trials=$data/$domain/test/trials
    test=$dir/embeddings/test/encoder_xvector.scp cohort=$dir/embeddings/adapt/encoder_xvector.scp
    # The adapted model.
    steps/score.sh --cmd "$train_cmd" "$dir" --set test "$dir/embeddings/test" "$trials"
    # The encoder alone: its cosine, with the mean subtracted, and with S-norm, on the same audio.
    steps/score.sh --cmd "$train_cmd" "$dir/encoder" --set test "$test" "$trials" --methods cosine --cohort "$cohort"
    # PLDA from the embeddings alone, with clusters for speakers, and then with the true labels.
    bese plda train "$cohort" "$dir/plda_clusters"
    bese plda train "$cohort" "$dir/plda_labels" --utt2spk "$data/$domain/adapt/utt2spk"
    for plda in "$dir"/plda_{clusters,labels}; do
      steps/score.sh --cmd "$train_cmd" "$plda" --set test "$test" "$trials" --methods plda --plda "$plda"
    done
  done
fi

if in_stage 7 "table"; then
  # shellcheck disable=SC2086
  local/tabulate_adaptation.py "$exp" $domains | tee "$exp/results.md"
fi
