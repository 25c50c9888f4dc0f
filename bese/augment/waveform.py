"""Speed, reverberation and noise (eq. 1) and the telephone line, batched on the training device."""

import logging
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

from bese.augment.channel import ChannelSampler, RawView, stack_view
from bese.augment.line import through_line

log = logging.getLogger(__name__)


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
        rows = torch.tensor([row for row, each in enumerate(speeds) if each == speed])
        rows = rows.to(speech.device, non_blocking=True)
        result[rows] = _resampler(speed, speech.device)(speech[rows])[:, :length]
    return result


@cache
def _resampler(speed: float, device: torch.device) -> Callable[[Tensor], Tensor]:
    try:
        from torchaudio.transforms import Resample
    except (ImportError, OSError, RuntimeError) as error:
        from scipy.signal import resample_poly

        log.warning(
            f"torchaudio does not import ({error}), so speed {speed:g} is made on the CPU, which is slower. "
            "Install torch and torchaudio from one index: `pip install --force-reinstall torch torchaudio`."
        )
        return lambda rows: torch.from_numpy(resample_poly(rows.cpu().numpy(), 100, round(100 * speed), 1)).to(rows)
    return Resample(round(100 * speed), 100).to(device)
