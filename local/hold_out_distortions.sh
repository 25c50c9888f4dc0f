#!/usr/bin/env bash
# Splits noise and rooms so that degraded test sets hold none that training hears.
# Usage: local/hold_out_distortions.sh [--skip-absent] <all-noise> <all-rirs> <out-root>
# Writes <out-root>/{noise,rirs} and {noise,rirs}_unseen: the last fifth of each noise category, and every fifth room.
set -euo pipefail
# shellcheck source=path.sh
. "$(dirname "$0")/../path.sh"
skip_absent=false
if [ "${1:-}" = --skip-absent ]; then skip_absent=true && shift; fi
[ $# -eq 3 ] || { sed -n 's/^# Usage/Usage/p' "$0" >&2; exit 2; }
lists=$(mktemp -d)
trap 'rm -rf "$lists"' EXIT

# Both print each id with 1 if it is held out. The last fifth, not every fifth: clips of one recording are neighbours.
mark_noise() {
  awk 'NR == FNR {count[$2]++; next} {print $1, (++seen[$2] > count[$2] - int(count[$2] / 5))}' \
    <(cat -- "$1/utt2category") <(cat -- "$1/utt2category")
}
mark_rirs() { awk '{match($1, /Room[0-9]+/); print $1, (substr($1, RSTART + 4, RLENGTH - 4) % 5 == 0)}' <"$1/wav.scp"; }

for name in noise rirs; do
  if [ "$name" = noise ]; then source=$1; else source=$2; fi
  if $skip_absent && [ ! -d "$source" ]; then continue; fi
  "mark_$name" "$source" >"$lists/$name"
  sed -n 's/ 0$//p' "$lists/$name" >"$lists/seen"
  sed -n 's/ 1$//p' "$lists/$name" >"$lists/unseen"
  bese data subset --utt-list "$lists/seen" -- "$source" "$3/$name"
  if [ -s "$lists/unseen" ]; then bese data subset --utt-list "$lists/unseen" -- "$source" "$3/${name}_unseen"; fi
done
