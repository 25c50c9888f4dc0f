# shellcheck shell=bash
# What every path.sh ends with, once it has set BESE_ROOT and perhaps bese_bin.

export BESE_ROOT PYTHONUTF8=1
if [[ -n ${bese_bin:-} && :$PATH: != :"$bese_bin":* ]]; then export PATH="$bese_bin:$PATH"; fi
unset bese_bin
# For run_jobs.sh and run.pl. It comes last, so that Kaldi's own run.pl is found first.
if [[ :$PATH: != *:"$BESE_ROOT/utils":* ]]; then export PATH="$PATH:$BESE_ROOT/utils"; fi

# slurm.pl's job script sources ./path.sh. Were that script to die at the time limit, Slurm would kill the trainer
# before it had saved, and slurm.pl would wait minutes to find the job gone.
if [[ -n ${SLURM_JOB_ID:-} && -f $0 ]] && grep -q '^## submitted with' "$0"; then trap : TERM; fi
