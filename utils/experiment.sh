# shellcheck shell=bash disable=SC2154,SC2034
# From a recipe's options to the names of its outputs. utils/recipe.sh sources this.

check_options() {
  check_arguments "$@"
  if [ "${table:-}" = 0 ]; then table=''; fi # how the run of one row takes back --table
  if [[ -n ${corpus_root+declared} && -z ${audio:-} ]]; then need_corpus_root; fi
  if [[ -n $data && -n $train_data$test_data$valid_data$noise_data$rir_data$trials ]]; then
    fail "a recipe or --data brings all of its data. Put other data dirs in $data, or use --train-data at the top level."
  elif [[ -z $train_data && -n $test_data$valid_data$trials ]]; then
    fail "--test-data, --valid-data and --trials go with --train-data."
  elif [[ ${diarize:-} = true && (-z $train_data || -n $utt2spk$faces) ]]; then
    fail "--diarize cuts --train-data into new utterances, so it needs that option, and takes no --utt2spk or --faces."
  elif [[ -n ${extra_data[*]+given} && -z $train_data${corpus_root+declared} ]]; then
    fail "--extra-data goes with --train-data, or with a recipe in egs/."
  elif [[ -n $train_data && -z $test_data && $stop_stage -ge 5 ]]; then
    fail "stages 5-7 need --test-data. Add it, or --stop-stage 4."
  elif [[ -n ${table:-} && -n $front_model$init$pseudo_conf ]]; then
    fail "--table trains every row as the paper did. Leave out --front-model, --init and --pseudo-conf."
  elif [[ -n $sweep${table:-} && ($stage -gt 3 || $stop_stage -lt 6) ]]; then
    fail "--${table:+table or --}sweep runs stages 3-6 at least, and skips what is finished. Widen --stage and --stop-stage."
  elif [[ -n $front_model && -n $init$pseudo_conf ]]; then
    fail "--front-model takes a front end as it is, and --init and --pseudo-conf train one further. Choose one way."
  elif [[ -n $front_model && " $sweep" = *" front."* ]] || [[ $front_model = *.onnx && -n $sweep ]]; then
    fail "--sweep varies a training that --front-model replaces. Leave one of them out."
  fi
}

# Usage: find_conf VARIABLE     a name such as laptop becomes a path
find_conf() {
  local found=${!1}
  [ -f "$found" ] || found=$(bese find-conf --folder="$_recipe/conf" -- "$found") || exit 1
  printf -v "$1" %s "$found"
}

# Usage: find_model VARIABLE     a folder, or a name such as starter or hf://OWNER/REPO, becomes a file
find_model() {
  local found=${!1}
  if [ -d "$found" ]; then
    found=$found/final.pt
  elif [[ -n $found && ! -e $found && ($found = hf://* || $found != *[/.]*) ]]; then
    found=$(bese info --path -- "$found") || exit 1
  fi
  printf -v "$1" %s "$found"
}

# Checks the confs while no work is lost by it, and lets every step import the user's classes that they name.
check_confs() {
  local check=(--check=classes) module
  if [[ $stage -lt 3 && $stop_stage -ge 3 && " ${_given[*]:-}" =~ \ --(front|pseudo|back)[-_]conf ]]; then
    check=(--check=all)
  fi
  if [ "$back_conf" != none ]; then check+=(--back="$back_conf"); fi
  if [ -n "$init$front_model" ]; then check+=(--continued); fi
  for module in ${import[@]+"${import[@]}"}; do
    if [[ $module != */* && ! -e ${module%%.*} && ! -e $module.py && ! -e $module ]]; then module=$_recipe/$module; fi
    export BESE_IMPORT=${BESE_IMPORT:+$BESE_IMPORT:}$module
  done
  BESE_IMPORT=$(bese find-conf --folder="$_recipe/conf" "${check[@]}" ${pseudo_conf:+"--pseudo=$pseudo_conf"} \
    -- "$front_conf") || exit 1
  export BESE_IMPORT
}

conf_name() {
  local name=${1##*/}
  printf '%s' "${name%.*}"
}

# Usage: model_name FILE     its name and checksum, since most models are called final.pt
model_name() {
  local sum
  [ -f "$1" ] || fail "$1: no such model. Check the path."
  sum=$(cksum <"$1")
  printf '%s-%08x' "$(conf_name "$1")" "${sum%% *}"
}

# Sets the folders of the trainings: front, pseudo (or nothing) and back. Also the files encoder, which stage 4 starts
# from, and model, which stage 5 embeds with.
name_experiment() {
  skipped_stages=''
  [ -f "$fbank_conf" ] || fail "$fbank_conf: no such conf. Check the path."
  find_model init
  find_model front_model

  find_conf front_conf
  _front_folder='{}' # stands for the conf's name, which a sweep varies
  if [ -n "$init" ]; then _front_folder="{}_from_$(model_name "$init")" || exit 1; fi
  if [ -n "$front_model" ]; then
    _front_folder=$(model_name "$front_model") || exit 1
    skipped_stages+=' 3'
  fi
  front=$exp/$_front_folder
  if [ -z "$front_model" ]; then front=$exp/$(conf_name "$front_conf")${_front_folder#'{}'}; fi

  encoder=${front_model:-$front/final.pt} pseudo=''
  if [ -n "$pseudo_conf" ]; then
    find_conf pseudo_conf
    pseudo=$front/$(conf_name "$pseudo_conf") _front_folder+=/$(conf_name "$pseudo_conf")
    encoder=$pseudo/final.pt
  fi

  if [ "$back_conf" = none ]; then
    back=${pseudo:-$front}/none model=$encoder
    skipped_stages+=' 4'
  else
    find_conf back_conf
    back=${pseudo:-$front}/$(conf_name "$back_conf")
    if [[ $front_model = *.onnx ]]; then back=$front/adapted; fi
    model=$back/final.pt
  fi
  if [ "$node_rank" -gt 0 ]; then skipped_stages+=' 5 6 7'; fi
  check_confs
}

# For the recipes in egs/. From any later stage too, so that --extra-data is never given in vain.
add_extra_data() {
  if [[ -n ${extra_data[*]+given} && $stop_stage -ge 1 ]]; then local/add_train_data.sh "$data" "${extra_data[@]}"; fi
}

# Runs the rest of run.sh once for each point of --sweep, or each row of --table, then compares them.
run_sweep() {
  need "$data/train" 1
  exec bese sweep --exp="$exp" --front-conf="$front_conf" --back-conf="$back_conf" --front-folder="$_front_folder" \
    --parallel="$parallel" --ngpu="$ngpu" --paper="$paper" --note="$note" \
    ${table:+"--table=$table" "--conf-folder=$_recipe/conf" "--faces=${faces:-$data/train/faces.scp}"} \
    -- "$sweep" "$BASH" "$0" ${_given[@]+"${_given[@]}"}
}

# For the top-level run.sh. Sets toy, and ours: whether $data holds working copies rather than the user's own dirs.
fill_own_data_defaults() {
  toy=false ours=true
  if [ -n "$data" ]; then
    ours=false
  elif [ -n "$train_data" ]; then
    : "${exp:=exp/$(basename -- "$train_data")}"
  else
    toy=true
    export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} # threads gain little on a network this small, and stall on a busy machine
    if [ "$nj" -lt 1 ]; then nj=1; fi
    : "${exp:=exp/toy}" "${front_conf:=$_recipe/conf/toy.yaml}" "${back_conf:=$_recipe/conf/toy_back.yaml}"
    : "${note:=Smoke test on synthetic voices: these figures say nothing about real speech.}"
  fi
  : "${exp:=exp}" "${front_conf:=$_recipe/conf/laptop.yaml}" "${back_conf:=$_recipe/conf/laptop_back.yaml}"
  : "${data:=$exp/inputs}"
}
