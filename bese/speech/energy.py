"""Kaldi's energy rule for voice activity (compute-vad)."""

from pathlib import Path

import numpy as np
from pydantic import Field, NonNegativeInt

from bese.features.filterbank import frames_of
from bese.features.options import FbankOptions, read_kaldi_conf
from bese.settings import Settings, parse_settings

FRAMES_AT_ONCE = 4096


class EnergyOptions(Settings):
    """The names and defaults of Kaldi's program."""

    vad_energy_threshold: float = 5.0
    vad_energy_mean_scale: float = Field(default=0.5, ge=0)
    vad_frames_context: NonNegativeInt = 0
    vad_proportion_threshold: float = Field(default=0.6, gt=0, lt=1)


# Those of Kaldi's x-vector recipe for VoxCeleb, which a model with the energy detector uses.
X_VECTOR_OPTIONS = EnergyOptions(vad_energy_threshold=5.5, vad_frames_context=2, vad_proportion_threshold=0.12)


def read_vad_conf(path: Path | None) -> EnergyOptions:
    return X_VECTOR_OPTIONS if path is None else parse_settings(EnergyOptions, read_kaldi_conf(path), path)


def log_energies(samples: np.ndarray, fbank: FbankOptions, dither: float = 0.0) -> np.ndarray:
    """One for each feature frame, on the 16-bit scale, as in column 0 of Kaldi's MFCCs.

    ``dither`` adds the energy that Kaldi's noise has on average, so that a rerun gives the same.
    """
    energies = np.empty(fbank.frames_of(len(samples)))
    frames = frames_of(samples, fbank) if len(energies) else energies
    for first in range(0, len(energies), FRAMES_AT_ONCE):
        block = frames[first : first + FRAMES_AT_ONCE] * np.float32(32768)
        if fbank.remove_dc_offset:
            block -= block.mean(1, keepdims=True)
        energies[first : first + FRAMES_AT_ONCE] = np.einsum("ij,ij->i", block, block)
    energies += dither**2 * (fbank.window_samples - fbank.remove_dc_offset)
    return np.log(np.maximum(energies, np.finfo(np.float32).eps))


def voiced_frames(energies: np.ndarray, options: EnergyOptions) -> np.ndarray:
    if not len(energies):
        return np.empty(0, bool)
    loud = energies > options.vad_energy_threshold + options.vad_energy_mean_scale * energies.mean()
    loud_before, frames = np.concatenate([[0], loud.cumsum()]), np.arange(len(loud))
    first = np.maximum(frames - options.vad_frames_context, 0)
    stop = np.minimum(frames + options.vad_frames_context + 1, len(loud))
    return loud_before[stop] - loud_before[first] >= options.vad_proportion_threshold * (stop - first)
