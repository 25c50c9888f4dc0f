#!/usr/bin/env bash
# Tells who spoke when in your recordings, and scores that against your reference. Or simulates conversations to score.
# Usage: ./run.sh --audio DIR --rttm FILE|DIR [--uem FILE|DIR] [--model MODEL] [--collar SECONDS] [options]
#        ./run.sh --corpus-root DIR [--subset NAME] [--conversations N] [--model MODEL] [options]

stage=0
stop_stage=7
audio=''           # a folder of audio, or a data dir, whose segments are taken as the speech
rttm=''            # the true turns: one file, or a folder of them, as VoxConverse has
uem=''             # the regions to score; by default, all
model=starter      # one of our models, or another toolkit's .onnx encoder
collar=0.25        # seconds forgiven on each side of a boundary
data=data
exp=exp

corpus_root=''     # without --audio: holds LibriSpeech/, and RIRS_NOISES/ if there are to be rooms
subset=test-clean  # whose speakers the model must not have heard
conversations=40   # of 1 to 8 speakers

# Makes each setting an option (--stop-stage 4), and reads cmd.sh and path.sh. To run a stage by hand in this folder,
# paste everything above stage 0 into bash, then the stage's lines.
# shellcheck source=utils/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/utils/recipe.sh"
if [ -z "$audio" ]; then simulated=$data/$subset audio=$data/$subset/audio rttm=$data/$subset/rttm; fi
[ -n "$rttm" ] || [ "$stop_stage" -lt 6 ] || fail "name the true turns with --rttm, or add --stop-stage 5."

if [ -n "${simulated:-}" ] && in_stage 0 "corpora"; then
  need_corpora LibriSpeech
fi

if [ -n "${simulated:-}" ] && in_stage 1 "simulated conversations"; then
  # Unequal shares, turns from half a second, and one room and microphone for all the speakers of a conversation.
  local/simulate_conversations.py --count "$conversations" --rirs "$corpus_root/RIRS_NOISES/simulated_rirs" \
    "$corpus_root/LibriSpeech/$subset" "$simulated"
fi

# Stages 2 to 4 have nothing to do: the model is trained, and computes its own features.

if in_stage 5 "diarization"; then
  # Writes $exp/rttm, the same turns as a data dir in $exp/turns, and a picture of the first recordings.
  need "$audio" 1
  steps/diarize.sh --cmd "$cuda_cmd" --ngpu "$ngpu" "$model" "$audio" "$exp" --plot "$exp/timeline.png"
fi

if in_stage 6 "error rate"; then
  # results.json has each recording's figures too.
  need "$exp/rttm" 5
  bese metrics --collar "$collar" ${uem:+"--uem=$uem"} --json -- "$exp/rttm" "$rttm" >"$exp/results.json"
  bese metrics --collar "$collar" ${uem:+"--uem=$uem"} -- "$exp/rttm" "$rttm"
fi
