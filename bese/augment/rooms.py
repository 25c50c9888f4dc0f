"""Reverberation by FFT, with each room's spectrum computed once."""

from collections import OrderedDict

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from bese.clips.clips import Clips

# A large corpus is visited a pool at a time, so that its spectra are used many times before they are dropped.
POOL_SIZE, STEPS_PER_POOL = 512, 200
CACHE_BYTES = 256 << 20
# On a CPU, more transforms at a time leave the cache, and fewer spend their time planning.
ROWS_PER_CPU_BLOCK = 32


class Rooms:
    def __init__(self, clips: Clips, longest: int) -> None:
        self.clips, self.longest = clips, min(longest, int(clips.lengths.max()))
        self._spectra: OrderedDict[tuple[int, int], Tensor] = OrderedDict()
        self._bytes = 0

    def pool(self, seed: int, step: int) -> np.ndarray:
        if len(self.clips) <= POOL_SIZE:
            return np.arange(len(self.clips))
        return np.random.default_rng([seed, step // STEPS_PER_POOL]).choice(len(self.clips), POOL_SIZE, replace=False)

    def response(self, room: int) -> np.ndarray:
        """Of unit energy. An all-zero file becomes no room at all."""
        response = self.clips.read(room, 0, min(int(self.clips.lengths[room]), 2 * self.longest))
        size = np.abs(response)
        # Skipping the delay before the direct sound keeps a crop where it was cut.
        onset = int(np.argmax(size >= 0.1 * size.max()))
        response = response[onset : onset + self.longest]
        norm = np.linalg.norm(response)
        return response / norm if norm > 1e-10 else np.ones(1, np.float32)

    def reverberate(self, speech: Tensor, rows: Tensor, rooms: list[int], gains: Tensor) -> None:
        """Convolves those rows of ``speech`` [batch, samples] in place."""
        length = speech.shape[1]
        size = 256 * next_fast_len(-(-(length + self.longest - 1) // 256), real=True)
        step = ROWS_PER_CPU_BLOCK if speech.device.type == "cpu" else len(rows)
        padded = speech.new_empty(min(step, len(rows)), size)
        padded[:, length:] = 0
        for first in range(0, len(rows), step):
            block = slice(first, first + step)
            where = block if len(rows) == len(speech) else rows[block]  # a slice spares two copies
            chosen = speech[where]
            torch.mul(chosen, gains[block, None], out=padded[: len(chosen), :length])
            spectra = torch.fft.rfft(padded[: len(chosen)])
            torch._foreach_mul_(spectra.unbind(), [self._spectrum(room, size, speech.device) for room in rooms[block]])
            speech[where] = torch.fft.irfft(spectra, size, norm="forward")[:, :length]

    def _spectrum(self, room: int, size: int, device: torch.device) -> Tensor:
        """Already divided by ``size``, which spares the inverse transform a pass."""
        if (room, size) not in self._spectra:
            response = torch.from_numpy(self.response(room)).to(device, non_blocking=True)
            self._spectra[room, size] = torch.fft.rfft(response, size, norm="forward")
            self._bytes += self._spectra[room, size].nbytes
            while self._bytes > CACHE_BYTES:
                self._bytes -= self._spectra.popitem(last=False)[1].nbytes
        self._spectra.move_to_end((room, size))
        return self._spectra[room, size]

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_spectra": OrderedDict(), "_bytes": 0}
