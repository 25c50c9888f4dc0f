"""The options of Kaldi's compute-fbank-feats, and the conf file that sets them."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from bese.errors import BeseError
from bese.formats.text import read_lines
from bese.settings import Settings, parse_settings

# Options that old conf files carry and that cannot change the output of this implementation.
IGNORED = ("allow_downsample", "allow_upsample", "debug_mel", "max_feature_vectors", "vtln_low", "vtln_high", "verbose")


class FbankOptions(Settings):
    """Kaldi's names and defaults, except for the paper's window and bands, and no dither."""

    sample_frequency: int = Field(default=16000, ge=4000, le=96000)
    frame_length: float = Field(default=25.0, ge=5, le=200)
    frame_shift: float = Field(default=10.0, ge=1, le=100)
    num_mel_bins: int = Field(default=40, ge=4, le=256)
    low_freq: float = Field(default=20.0, ge=0)
    high_freq: float = 0.0
    window_type: Literal["hamming", "hanning", "povey", "rectangular", "sine", "blackman"] = "hamming"
    blackman_coeff: float = 0.42
    preemphasis_coefficient: float = Field(default=0.97, ge=0, le=1)
    remove_dc_offset: bool = True
    round_to_power_of_two: bool = True
    snip_edges: bool = True
    use_power: bool = True
    dither: float = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _band_fits(self) -> "FbankOptions":
        if not self.low_freq < self.top_freq <= self.sample_frequency / 2:
            raise ValueError("low-freq and high-freq must be in order and below half of sample-frequency")
        return self

    @property
    def top_freq(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.sample_frequency / 2 + self.high_freq

    @property
    def window_samples(self) -> int:
        return int(self.sample_frequency * self.frame_length / 1000)

    @property
    def shift_samples(self) -> int:
        return int(self.sample_frequency * self.frame_shift / 1000)

    @property
    def fft_size(self) -> int:
        return 1 << (self.window_samples - 1).bit_length() if self.round_to_power_of_two else self.window_samples

    def frames_in(self, seconds: float) -> int:
        return round(seconds * 1000 / self.frame_shift)

    def frames_of(self, samples: int) -> int:
        if self.snip_edges:
            return max(0, 1 + (samples - self.window_samples) // self.shift_samples)
        return (samples + self.shift_samples // 2) // self.shift_samples

    def seconds_of(self, frames: int) -> float:
        return self.samples_for(frames) / self.sample_frequency

    def samples_for(self, frames: int) -> int:
        if self.snip_edges:
            return (frames - 1) * self.shift_samples + self.window_samples
        return frames * self.shift_samples


def read_kaldi_conf(path: Path) -> dict[str, str]:
    values = {}
    for number, line in read_lines(path):
        try:
            words = shlex.split(line, comments=True)
        except ValueError as error:
            raise BeseError(f"{path}, line {number}: {error}. Write one --name=value to a line.") from None
        for word in words:
            if not word.startswith("--"):
                raise BeseError(f"{path}, line {number}: {word!r} is not an option. Write one --name=value to a line.")
            name, has_value, value = word[2:].lower().partition("=")
            values[name.replace("-", "_")] = value if has_value else "true"
    return values


def read_fbank_conf(path: Path | None, defaults: Mapping[str, object] | None = None) -> FbankOptions:
    if path is None:
        return FbankOptions()
    values = read_kaldi_conf(path)
    for name, only in (("use_energy", "false"), ("use_log_fbank", "true")):
        if values.pop(name, only) != only:
            raise BeseError(f"{path}: only --{name.replace('_', '-')}={only} is supported. Remove that line.")
    for name in (*IGNORED, "energy_floor", "raw_energy", "htk_compat"):  # these three only concern the energy
        values.pop(name, None)
    return parse_settings(FbankOptions, {**(defaults or {}), **values}, path)
