"""The random half of augmentation: which room, noise and microphone a crop gets. Runs in the loader."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg.blas import saxpy
from torch import Tensor

from bese.augment.rooms import Rooms
from bese.augment.settings import AugmentSettings
from bese.augment.transmission import lose_packets, through_codec
from bese.clips.clips import CATEGORIES, Clips

BABBLE_TALKERS = (3, 7)
CURVE_TERMS = 8
SILENCE = 1e-10
# Most band limits are a telephone's; the rest are those of low sample rates and bit rates.
TELEPHONE_SHARE, TELEPHONE_TOP, OTHER_TOP, HIGHEST_BOTTOM = 0.75, (3400, 4100), (4100, 7500), 350
MU_LAW_PEAKS = (0.05, 1.0)


class Channel(NamedTuple):
    room: int | None
    room_gain: float
    noise: np.ndarray | None  # of unit power, times 10^(-SNR / 20)
    uniform: np.ndarray  # draws for the steps that work on features
    normal: np.ndarray
    line: tuple[float, float, float] | None = None  # as `through_line` takes it


class RawView(NamedTuple):
    """One crop of every utterance in a batch, with what is needed to distort it."""

    speech: Tensor  # [batch, samples], or [batch, frames, bands] where there is no audio
    length: int  # samples after the change of speed
    speeds: list[float]
    room_rows: Tensor
    rooms: list[int]
    room_gains: Tensor
    noise_rows: Tensor
    noises: Tensor  # [len(noise_rows), length]
    uniform: Tensor
    normal: Tensor
    clean: bool
    line_rows: Tensor
    lines: Tensor

    def to(self, device: torch.device) -> "RawView":
        moved = (each.to(device, non_blocking=True) if isinstance(each, Tensor) else each for each in self)
        return RawView(*moved)  # type: ignore[arg-type]


def stack_view(
    speech: np.ndarray, length: int, speeds: list[float], channels: Sequence[Channel], stacked: np.ndarray | None = None
) -> RawView:
    """No channels makes a clean view. ``stacked`` is the channels' noises, if they already lie in one array."""
    rooms = {row: channel.room for row, channel in enumerate(channels) if channel.room is not None}
    noises = {row: channel.noise for row, channel in enumerate(channels) if channel.noise is not None}
    lines = {row: channel.line for row, channel in enumerate(channels) if channel.line is not None}
    return RawView(
        torch.from_numpy(speech),
        length,
        speeds,
        torch.tensor(list(rooms), dtype=torch.int64),
        list(rooms.values()),
        torch.tensor([channels[row].room_gain for row in rooms]),
        torch.tensor(list(noises), dtype=torch.int64),
        torch.from_numpy(np.array(list(noises.values()), np.float32) if stacked is None else stacked),
        torch.from_numpy(np.array([channel.uniform for channel in channels], np.float32)),
        torch.from_numpy(np.array([channel.normal for channel in channels], np.float32)),
        not channels,
        torch.tensor(list(lines), dtype=torch.int64),
        torch.tensor(list(lines.values()), dtype=torch.float32),
    )


def _to_unit_power(signal: np.ndarray, scale: float) -> float:
    """The factor for ``signal``, which stands for ``scale`` times its values."""
    return scale / (scale**2 * float(signal.dot(signal)) / len(signal) + SILENCE) ** 0.5


@dataclass
class NoiseKind:
    clips: Clips
    members: np.ndarray
    snr: tuple[float, float]
    talkers: tuple[int, int] = (1, 1)

    def draw(self, rng: np.random.Generator, mix: np.ndarray) -> np.ndarray:
        """Overwrites ``mix``, and returns it."""
        talkers = rng.integers(self.talkers[0], self.talkers[1] + 1)
        if talkers == 1:
            mix *= self._gain(rng) * self._read(rng, mix)
            return mix
        first, talker = self._read(rng, mix), np.empty_like(mix)
        for _ in range(talkers - 1):
            saxpy(talker, mix, a=self._read(rng, talker) / first)  # scales and adds in one pass
        mix *= self._gain(rng) * _to_unit_power(mix, first)
        return mix

    def _gain(self, rng: np.random.Generator) -> float:
        return 10 ** (-rng.uniform(*self.snr) / 20)

    def _read(self, rng: np.random.Generator, signal: np.ndarray) -> float:
        """Fills ``signal``, and returns the factor that brings it to unit power."""
        index = int(self.members[rng.integers(len(self.members))])
        spare = int(self.clips.lengths[index]) - len(signal)
        start = int(rng.integers(spare + 1 if spare >= 0 else spare + len(signal)))
        return _to_unit_power(signal, self.clips.fill_unscaled(signal, index, start))


class ChannelSampler:
    """Without ``noise`` or ``rirs`` that step is left out. ``speech`` gives babble if the noise corpus has none."""

    def __init__(
        self, settings: AugmentSettings, sample_rate: int, speech: Clips | None, noise: Clips | None, rirs: Clips | None
    ) -> None:
        self.settings, self.sample_rate = settings, sample_rate
        self.rooms = None if rirs is None else Rooms(rirs, max(1, round(settings.rir_seconds * sample_rate)))
        self.kinds: list[NoiseKind] = []
        self.babble_from_speech = False
        if noise is not None:
            members = {name: np.flatnonzero(noise.categories == code) for code, name in enumerate(CATEGORIES)}
            babble = noise, members["speech"]
            if speech is not None and not len(members["speech"]):
                babble, self.babble_from_speech = (speech, np.arange(len(speech))), True
            kinds = [
                NoiseKind(noise, members["noise"], settings.noise_snr),
                NoiseKind(noise, members["music"], settings.music_snr),
                NoiseKind(*babble, settings.babble_snr, BABBLE_TALKERS),
            ]
            self.kinds = [kind for kind in kinds if len(kind.members)]

    def draw_many(
        self, rngs: Sequence[np.random.Generator], samples: int, pool: np.ndarray | None
    ) -> tuple[list[Channel], np.ndarray]:
        """A channel for each generator, and the array that their noises lie in."""
        channels, noises, used = [], np.empty((len(rngs), samples if self.kinds else 0), np.float32), 0
        for rng in rngs:
            channels.append(self.draw(rng, samples, pool, noises[used]))
            used += channels[-1].noise is not None
        return channels, noises[:used]

    def draw(
        self, rng: np.random.Generator, samples: int, pool: np.ndarray | None = None, out: np.ndarray | None = None
    ) -> Channel:
        """``pool`` narrows the choice of rooms. The noise, if one is drawn, is written to ``out``."""
        uniform, normal = rng.random(8), rng.standard_normal(2 * CURVE_TERMS)
        policy = self.settings.policy if rng.random() < self.settings.probability else "none"
        if policy == "N|R":
            policy = "N" if rng.random() < 0.5 else "R"
        room, gain = None, 1.0
        if "R" in policy and self.rooms is not None:
            room = int(rng.integers(len(self.rooms.clips)) if pool is None else pool[rng.integers(len(pool))])
            gain = 10 ** (rng.uniform(*self.settings.rir_gain) / 10)
        noise = None
        if "N" in policy and self.kinds:
            kind = self.kinds[rng.integers(len(self.kinds))]
            noise = kind.draw(rng, np.empty(samples, np.float32) if out is None else out)
        return Channel(room, gain, noise, uniform, normal, self._line(rng))

    def _line(self, rng: np.random.Generator) -> tuple[float, float, float] | None:
        if not self.settings.band_limit or rng.random() >= self.settings.band_limit:
            return None
        top = rng.uniform(*(TELEPHONE_TOP if rng.random() < TELEPHONE_SHARE else OTHER_TOP))
        bottom = max(0.0, rng.uniform(-HIGHEST_BOTTOM, HIGHEST_BOTTOM))
        return bottom, top, rng.uniform(*MU_LAW_PEAKS) * (rng.random() < self.settings.mu_law)

    def transmit(self, crops: np.ndarray, rngs: Sequence[np.random.Generator]) -> None:
        """Codecs and lost packets, in place. They cannot be batched, so they come before the room and the noise."""
        for share, damage in ((self.settings.codec, through_codec), (self.settings.dropouts, lose_packets)):
            for crop, rng in zip(crops, rngs if share else (), strict=False):
                if rng.random() < share:
                    crop[:] = damage(crop, self.sample_rate, rng)
