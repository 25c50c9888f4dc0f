#!/usr/bin/env python3
"""Makes conversations from recordings of one speaker each. Writes OUT/audio/*.wav and OUT/rttm/*.rttm."""

import argparse
import sys
from pathlib import Path

from bese.cli.parsing import positive_int
from bese.corpora.conversations import simulate, voices_in
from bese.errors import BeseError

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", type=Path, help="a data dir with utt2spk, or a folder with a subfolder for each speaker")
parser.add_argument("out", type=Path, help="a new folder, or one that this script made")
parser.add_argument("--count", type=positive_int, default=40, help="conversations (default: 40)")
parser.add_argument("--speakers", type=positive_int, nargs="+", default=range(1, 9), help="in turn (default: 1 to 8)")
parser.add_argument("--seconds", type=positive_int, default=20, help="of speech, times the speakers plus one")
parser.add_argument("--rirs", type=Path, help="a folder of room impulse responses")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

rooms = sorted(args.rirs.rglob("*.wav")) if args.rirs else []
if args.rirs and not rooms:
    print(f"{args.rirs}: has no impulse responses, so the conversations have no room.", file=sys.stderr)
try:
    simulate(voices_in(args.source), rooms, args.out, args.count, args.speakers, args.seconds, args.seed)
except BeseError as error:
    sys.exit(str(error))
