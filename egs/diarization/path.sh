# shellcheck shell=bash
# Add what this recipe needs at your site, such as `module load` lines or the folder of slurm.pl.
# shellcheck source=path.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../path.sh"
