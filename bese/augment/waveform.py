"""Speed, reverberation and noise (eq. 1) and the telephone line, batched on the training device."""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn

from bese.augment.channel import ChannelSampler, RawView, stack_view
from bese.augment.line import through_line
from bese.errors import BeseError


def distort(view: RawView, sampler: ChannelSampler) -> Tensor:
    """[batch, view.length]. Overwrites ``view.speech``."""
    speech = change_speed(view.speech, view.speeds, view.length)
    if sampler.rooms is not None and view.rooms:
        sampler.rooms.reverberate(speech, view.room_rows, view.rooms, view.room_gains)
    if len(view.noises):
        level = speech.norm(dim=1, keepdim=True) / view.length**0.5  # so the SNR is measured after reverberation
        if len(view.noises) == len(speech):
            speech.addcmul_(view.noises, level)
        else:
            speech.index_add_(0, view.noise_rows, view.noises * level[view.noise_rows])
    if len(view.lines):
        speech[view.line_rows] = through_line(speech[view.line_rows], sampler.sample_rate, view.lines)
    return speech


def distort_one(samples: np.ndarray, sampler: ChannelSampler, rng: np.random.Generator) -> np.ndarray:
    view = stack_view(samples[None].copy(), len(samples), [1.0], [sampler.draw(rng, len(samples))])
    return distort(view, sampler)[0].numpy()


def change_speed(speech: Tensor, speeds: list[float], length: int) -> Tensor:
    result = speech[:, :length].contiguous()
    for speed in set(speeds) - {1.0}:
        rows = [row for row, each in enumerate(speeds) if each == speed]
        result[rows] = _resampler(speed, speech.device)(speech[rows])[:, :length]
    return result


@cache
def _resampler(speed: float, device: torch.device) -> nn.Module:
    try:
        from torchaudio.transforms import Resample
    except (ImportError, OSError, RuntimeError) as error:
        raise BeseError(
            f"augment.speeds needs torchaudio, which does not import ({error}). Install torch and torchaudio from "
            "one index (`pip install --force-reinstall torch torchaudio`), or set augment.speeds to [1.0]."
        ) from None
    return Resample(round(100 * speed), 100).to(device)
