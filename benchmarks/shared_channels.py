"""A trial of training in which a crop shares its channel with a quarter of its negatives, and never with its partner.

Usage: python benchmarks/shared_channels.py [the arguments of bese train-front]
"""

import sys
from unittest.mock import patch

from bese.cli.main import main
from bese.training.crops import CHANNEL, Crops

CHANNELS_A_STEP = 4
own_rng = Crops._rng


def shared_rng(crops, stream, *key):
    if stream != CHANNEL:
        return own_rng(crops, stream, *key)
    step, position, view = key
    return own_rng(crops, stream, step, (position + view) % CHANNELS_A_STEP)


if __name__ == "__main__":
    with patch.object(Crops, "_rng", shared_rng):
        sys.exit(main(["train-front", *sys.argv[1:]]))
