# shellcheck shell=bash
# How jobs are run. run_jobs.sh runs them on this machine. On a cluster, name Kaldi's runner and its options:
#   export train_cmd="slurm.pl --mem 4G"
#   export cuda_cmd="slurm.pl --mem 4G --num-threads 8"
# The steps add --gpu themselves, from --ngpu. `./run.sh --cmd CMD` sets both for one run.

export train_cmd=run_jobs.sh # features, packs, scores and the report
export cuda_cmd=run_jobs.sh  # training and extraction
