"""Runs a bese command with a frozen speech model's frames kept on disk, so that several heads cost what one does.

Usage: python benchmarks/shared_frames.py FOLDER extract MODEL DATA_DIR OUT_DIR --nj 1
The embeddings are those of the command alone. FOLDER takes 150 kB for each second of audio and level of a base model.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bese.cli.main import main
from bese.files import atomic_path
from bese.networks.pretrained import Pretrained

compute = Pretrained._frames


def digest(*tensors: Tensor) -> str:
    return hashlib.sha256(b"".join(each.numpy(force=True).tobytes() for each in tensors)).hexdigest()[:24]


@cache
def folder_of(encoder: Pretrained) -> Path:
    return Path(sys.argv[1], digest(*encoder.speech.parameters()))


def kept_frames(encoder: Pretrained, waveform: Tensor) -> Tensor:
    path = folder_of(encoder) / f"{len(waveform)}-{digest(waveform)}.npy"
    if not path.exists():
        with atomic_path(path) as partial, partial.open("wb") as file:
            np.save(file, compute(encoder, waveform).numpy(force=True))
    return torch.from_numpy(np.load(path)).to(waveform.device)


if __name__ == "__main__":
    Pretrained._frames = kept_frames
    sys.exit(main(sys.argv[2:]))
