# shellcheck shell=bash
# Source this to put `bese` on PATH. Add what your site needs, such as `module load` lines or the folder of slurm.pl.

BESE_ROOT=$(cd -P "$(dirname "${BASH_SOURCE[0]}")" && pwd)
bese_bin='' # the folder of the `bese` command; if empty, it must be on PATH already

# shellcheck source=utils/environment.sh
. "$BESE_ROOT/utils/environment.sh"
