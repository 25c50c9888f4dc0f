"""The features that other toolkits' encoders were trained on. Their graphs do not compute them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from bese.errors import BeseError
from bese.features.filterbank import ENERGY_FLOOR, INT16_SCALE, log_mel, power_spectra, window_function
from bese.features.options import FbankOptions
from bese.settings import Settings, parse_settings

Family = Literal["wespeaker", "3d-speaker", "nemo", "waveform"]
Window = Literal["hamming", "hann", "povey", "blackman", "sine", "rectangular"]
# Over time, for each band, except that "overall" takes one mean and deviation of all the values.
Normalise = Literal["none", "mean", "mean_deviation", "overall"]
Layout = Literal["frames_first", "bands_first"]
FAMILIES: tuple[str, ...] = get_args(Family)
NEMO_LOG_GUARD, DEVIATION_GUARD = 2.0**-24, 1e-5
ALWAYS_STATED = ("family", "sample_rate", "bands", "window_ms", "shift_ms")


class FamilySettings(Settings):
    """How to feed an encoder. By itself, it is for one that takes the waveform."""

    family: Family
    sample_rate: int = Field(default=16000, ge=4000, le=96000)
    bands: int = Field(default=80, ge=4, le=256)
    window_ms: float = Field(default=25.0, ge=5, le=200)
    shift_ms: float = Field(default=10.0, ge=1, le=100)
    scale: float = Field(default=1.0, ge=1, le=INT16_SCALE)
    normalise: Normalise = "none"
    output: str | None = None  # of a graph, unless it is the usual one

    def plain(self) -> dict[str, Any]:
        """Fingerprints hash this, so a setting that is left at its default must never come to show in it."""
        fields = type(self).model_fields
        return {
            key: value for key, value in super().plain().items() if key in ALWAYS_STATED or value != fields[key].default
        }

    @property
    def time_axis(self) -> int:
        return -1

    def framing(self) -> FbankOptions:
        return FbankOptions(
            sample_frequency=self.sample_rate,
            num_mel_bins=self.bands,
            frame_length=self.window_ms,
            frame_shift=self.shift_ms,
        )

    def features(self, samples: np.ndarray) -> np.ndarray:
        """What the encoder takes of one recording."""
        return _normalised(samples if self.scale == 1 else samples * np.float32(self.scale), self.normalise)


class MelSettings(FamilySettings):
    window: Window = "hamming"
    low_hz: float = Field(default=20.0, ge=0)
    high_hz: float = 0.0  # 0 or less counts down from half the rate
    preemphasis: float = Field(default=0.97, ge=0, le=1)
    layout: Layout = "frames_first"

    @property
    def time_axis(self) -> int:
        return -2 if self.layout == "frames_first" else -1

    def framing(self) -> FbankOptions:
        own = {
            "window_type": "hanning" if self.window == "hann" else self.window,
            "low_freq": self.low_hz,
            "high_freq": self.high_hz,
            "preemphasis_coefficient": self.preemphasis,
        }
        return parse_settings(FbankOptions, super().framing().plain() | own, "The features")

    def features(self, samples: np.ndarray) -> np.ndarray:
        frames = _normalised(self.log_mel(samples), self.normalise)
        return frames if self.layout == "frames_first" else frames.T

    def log_mel(self, samples: np.ndarray) -> np.ndarray:
        """[frames, bands]"""
        raise NotImplementedError


class KaldiSettings(MelSettings):
    """The defaults are WeSpeaker's."""

    scale: float = Field(default=INT16_SCALE, ge=1, le=INT16_SCALE)
    normalise: Normalise = "mean"
    snip_edges: bool = True
    remove_dc: bool = True

    def framing(self) -> FbankOptions:
        return super().framing().model_copy(update={"snip_edges": self.snip_edges, "remove_dc_offset": self.remove_dc})

    @property
    def log_gain(self) -> float:
        """From the 16-bit scale to its own."""
        return float(2 * np.log(self.scale / INT16_SCALE))

    def log_mel(self, samples: np.ndarray) -> np.ndarray:
        logs = log_mel(samples, _framing(self)) + np.float32(self.log_gain)
        return np.maximum(logs, np.float32(np.log(ENERGY_FLOOR)))


class ThreeDSpeakerSettings(KaldiSettings):
    scale: float = Field(default=1.0, ge=1, le=INT16_SCALE)
    window: Window = "povey"


class NemoSettings(MelSettings):
    normalise: Normalise = "mean_deviation"
    window: Window = "hann"
    low_hz: float = Field(default=0.0, ge=0)
    layout: Layout = "bands_first"
    fft_size: int = Field(default=0, ge=0, le=32768)  # at least the window's next power of two

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The window, padded to the size of the FFT, and the weights [bands, FFT bins]."""
        return _nemo_tables(self)

    def log_mel(self, samples: np.ndarray) -> np.ndarray:
        window, weights = self.tables()
        size, emphasised = len(window), np.append(samples[:1], samples[1:] - self.preemphasis * samples[:-1])
        frames = sliding_window_view(np.pad(emphasised, size // 2, "reflect"), size)[:: _framing(self).shift_samples]
        return np.log(power_spectra(frames * window, size) @ weights.T + NEMO_LOG_GUARD)


SETTINGS: dict[str, type[FamilySettings]] = {
    "wespeaker": KaldiSettings,
    "3d-speaker": ThreeDSpeakerSettings,
    "nemo": NemoSettings,
    "waveform": FamilySettings,
}


def family_named(name: object, source: object) -> str:
    if (family := str(name).lower()) not in FAMILIES:
        raise BeseError(f"{source}: family: {name!r} is none of {', '.join(FAMILIES)}. Give one of those.")
    return family


def family_settings(values: Mapping[str, Any], source: object) -> FamilySettings:
    """What ``values`` leave out is as in their family."""
    return parse_settings(SETTINGS[family_named(values["family"], source)], values, source)


@lru_cache(maxsize=8)
def _framing(settings: FamilySettings) -> FbankOptions:
    return settings.framing()


def _normalised(values: np.ndarray, how: Normalise) -> np.ndarray:
    """Time is the first axis."""
    axis = None if how == "overall" else 0
    if how != "none":
        values = values - values.mean(axis, dtype=np.float64).astype(values.dtype)
    if how in ("mean_deviation", "overall"):
        values = values / (values.std(axis, ddof=1) + DEVIATION_GUARD)
    return values.astype(np.float32, copy=False)


@lru_cache(maxsize=8)
def _nemo_tables(settings: NemoSettings) -> tuple[np.ndarray, np.ndarray]:
    """The filters are Slaney's: triangles of equal area, spaced evenly below 1 kHz and by equal ratios above."""
    framing, knee, step = settings.framing(), 15.0, np.log(6.4) / 27
    size = max(settings.fft_size, framing.fft_size)
    spare = size - framing.window_samples
    window = np.pad(window_function(framing) * settings.scale, (spare // 2, spare - spare // 2))
    ends = np.array([framing.low_freq, framing.top_freq]) / 1000
    lowest, highest = np.where(ends < 1, knee * ends, knee + np.log(ends.clip(1)) / step)
    mels = np.linspace(lowest, highest, settings.bands + 2)
    corners = 1000 * np.where(mels < knee, mels / knee, np.exp(step * (mels - knee)))
    low, peak, high = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    hertz = np.fft.rfftfreq(size, 1 / settings.sample_rate)
    triangles = np.minimum((hertz - low) / (peak - low), (high - hertz) / (high - peak)).clip(min=0)
    return window, triangles * 2 / (high - low)
