# shellcheck shell=bash
# A run.sh sources this below its settings. It reads cmd.sh, the options and path.sh. docs/train/recipes.md has the rest.
#
# Options of every recipe. Any setting at the head of run.sh is one too: stop_stage is --stop-stage.
#   --stage N, --stop-stage N   the first and last to run (0 and 7). Finished work is skipped.
#   --data DIR, --exp DIR       where the data dirs are, and where everything else is written
#   --extra-data DIR            one more data dir to train on; give it once for each
#   --front-conf CONF           --back-conf CONF (or none): a file, or a name such as laptop. --fbank-conf FILE
#   --front-model MODEL         a trained front end, another toolkit's .onnx encoder or hf://..., in place of stage 3
#   --init [MODEL]              start stage 3 from this model's weights, or from the starter model's
#   --import MODULE             your own module, for one of those two models whose encoder is in it
#   --utt2spk FILE              speakers of some or all training utterances, for gcl with labels or supervised
#   --faces FILE                a faces.scp of the training set, for disent and cddl
#   --pseudo-conf CONF          end stage 3 with the pseudo-label loop, such as laptop_pseudo or paper_pseudo
#   --sweep GRID                such as "front.objective.lambda=0,2 back.objective.gamma=0,1"; --parallel N
#   --test-sets "NAME..."       score only these data dirs
#   --cohort N                  also score with mean subtraction and S-norm against N training utterances
#   --paper NAME, --note TEXT   the paper's figures for voxceleb1 or voxceleb2, and a caption, in the report
#   --skip-bad                  leave out unreadable recordings; --no-pipes: refuse entries that need a shell
#   --nj N                      jobs (0: one a core, up to 8)
#   --cmd CMD                   a runner such as "slurm.pl --mem 8G"; or one of cmd.sh's: --train-cmd, --cuda-cmd
#   --device NAME               auto, cpu or cuda
#   --ngpu N                    ranks to train with, and GPUs to ask CMD for
#   --nnodes N                  with --node-rank R, --master-addr HOST and --master-port PORT
#   --train-feats false         leave out the training set's features, which only Kaldi's tools would read
#   --pack false                read crops from the audio files, where disk is short
#   --config FILE               read options from a file of name=value lines

_utils=$(dirname "${BASH_SOURCE[0]}")
_recipe=$(dirname "$_utils")
_given=("$@")
_script=${BASH_SOURCE[1]:-} # empty when the lines are pasted into a shell, which an error must not close
if [ -n "$_script" ]; then set -euo pipefail; fi

: "${stage=0}" "${stop_stage=7}" "${data=}" "${exp=}" "${front_conf=}" "${back_conf=}" "${fbank_conf=}"
: "${front_model=}" "${init=}" "${pseudo_conf=}" "${sweep=}" "${parallel=1}" "${test_sets=}" "${cohort=0}" "${paper=}" "${note=}"
: "${skip_bad=false}" "${no_pipes=false}" "${nj=0}" "${cmd=}" "${device=auto}" "${ngpu=0}" "${pack=true}"
: "${nnodes=1}" "${node_rank=0}" "${master_addr=127.0.0.1}" "${master_port=29500}"
: "${train_data=}" "${test_data=}" "${trials=}" "${valid_data=}" "${noise_data=}" "${rir_data=}"
: "${utt2spk=}" "${faces=}" "${train_feats=true}"
declare -p import >/dev/null 2>&1 || import=()

# Paths in run.sh start from its folder, and those on the command line from the caller's.
if [ ! "$_recipe" -ef . ]; then
  for _name in corpus_root lists data exp front_conf pseudo_conf back_conf fbank_conf front_model init trials utt2spk faces \
    {train,test,valid,noise,rir}_data audio rttm uem; do
    if [[ ${!_name:-} = [!/]* && ${!_name} != hf://* && ($_name != *_conf || ${!_name} = */*) ]]; then
      printf -v "$_name" %s "$_recipe/${!_name}"
    fi
  done
  for _name in ${extra_data[@]+"${!extra_data[@]}"}; do
    if [[ ${extra_data[_name]} != /* ]]; then extra_data[_name]=$_recipe/${extra_data[_name]}; fi
  done
fi

# shellcheck source=cmd.sh
. "$_recipe/cmd.sh"
_more_help=$(sed -n '3,/^$/s/^# \{0,1\}//p' <"${BASH_SOURCE[0]}")
# shellcheck source=utils/parse_options.sh
. "$_utils/parse_options.sh"
# shellcheck source=utils/stages.sh
. "$_utils/stages.sh"
# shellcheck source=utils/experiment.sh
. "$_utils/experiment.sh"
if [ -n "$cmd" ]; then train_cmd=$cmd cuda_cmd=$cmd; fi
if [ -n "$_script" ]; then check_options "$@"; fi
# shellcheck source=path.sh
. "$_recipe/path.sh"

# What would be the same in every call of a step reaches the steps this way.
BESE_SKIP_BAD=$(flag "$skip_bad" --skip-bad) BESE_NO_PIPES=$(flag "$no_pipes" --no-pipes)
export BESE_SKIP_BAD BESE_NO_PIPES BESE_STAGE=$stage BESE_DEVICE=$device BESE_PACK=$pack BESE_NNODES=$nnodes
export BESE_NODE_RANK=$node_rank BESE_MASTER_ADDR=$master_addr BESE_MASTER_PORT=$master_port
export BESE_UTT2SPK=$utt2spk BESE_FACES=$faces BESE_TRAIN_FEATS=$train_feats

# Within run.sh, steps/NAME is a function that runs the script of that name. So it is found from any working
# directory, and a signal to run.sh reaches it, which bash would not see to.
if [ -n "$_script" ]; then
  # shellcheck source=utils/signals.sh
  . "$_utils/signals.sh"
  for _name in "$_recipe"/{steps,local,utils}/*; do
    _name=${_name#"$_recipe"/}
    if [[ -f $_recipe/$_name && -x $_recipe/$_name && $_name =~ ^[[:alnum:]_./-]+$ ]]; then
      eval "function $_name { passing_signals \"\$_recipe/$_name\" \"\$@\"; }"
    fi
  done
fi
