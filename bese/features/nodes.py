"""Features as ONNX nodes. All up to the spectrum is linear, so it is one convolution, which every runtime has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bese.features import families
from bese.features.filterbank import ENERGY_FLOOR, INT16_SCALE, mel_weights, window_function
from bese.features.options import FbankOptions

if TYPE_CHECKING:
    from bese.export.builder import Builder


def _power_spectra(op: Builder, waveform: str, impulses: np.ndarray, size: int, shift: int) -> str:
    """[1, samples] -> [1, bins, frames]. Row n of ``impulses`` is the windowed frame that sample n alone gives."""
    spectra = np.fft.rfft(impulses, size).T
    kernels = np.concatenate([spectra.real, spectra.imag])[:, None]
    parts = op("Conv", op("Unsqueeze", waveform, [1]), kernels, strides=[shift])
    return op("ReduceSumSquare", op("Reshape", parts, [0, 2, len(spectra), -1]), [1], keepdims=0)


def fbank_nodes(op: Builder, waveform: str, options: FbankOptions) -> str:
    """[1, samples] -> [1, frames, bands]"""
    window, shift = options.window_samples, options.shift_samples
    if not options.snip_edges:
        left, length = window // 2 - shift // 2, op("Size", waveform)
        places = op("Range", -left, op("Add", length, window - left - shift + shift // 2), 1)
        waveform = op("Gather", waveform, op.mirrored(places, length), axis=1)
    impulses = np.eye(window) - options.remove_dc_offset / window
    impulses -= options.preemphasis_coefficient * np.concatenate([impulses[:, :1], impulses[:, :-1]], 1)
    power = _power_spectra(op, waveform, impulses * window_function(options) * INT16_SCALE, options.fft_size, shift)
    frames = op("Transpose", power if options.use_power else op("Sqrt", power), perm=[0, 2, 1])
    return op("Log", op("Max", op("MatMul", frames, mel_weights(options)), ENERGY_FLOOR))


def family_nodes(op: Builder, waveform: str, settings: families.FamilySettings) -> str:
    """What ``settings.features`` gives, in a batch of one."""
    if isinstance(settings, families.KaldiSettings):
        logs = op("Add", fbank_nodes(op, waveform, settings.framing()), settings.log_gain)
        values = op("Max", logs, np.log(ENERGY_FLOOR))
    elif isinstance(settings, families.NemoSettings):
        values = _nemo_nodes(op, waveform, settings)
    else:
        return _normalised(op, op("Mul", waveform, settings.scale), settings.normalise, [1])
    values = _normalised(op, values, settings.normalise, [1, 2] if settings.normalise == "overall" else [1])
    return values if settings.layout == "frames_first" else op("Transpose", values, perm=[0, 2, 1])


def _nemo_nodes(op: Builder, waveform: str, settings: families.NemoSettings) -> str:
    (window, mel), delayed = settings.tables(), op("Pad", waveform, [0, 1, 0, -1])
    emphasised, size = op("Sub", waveform, op("Mul", delayed, settings.preemphasis)), len(window)
    padded = op("Pad", emphasised, [0, size // 2, 0, size // 2], mode="reflect")
    power = _power_spectra(op, padded, np.diag(window), size, settings.framing().shift_samples)
    return op("Transpose", op("Log", op("Add", op("MatMul", mel, power), families.NEMO_LOG_GUARD)), perm=[0, 2, 1])


def _normalised(op: Builder, values: str, how: families.Normalise, axes: list[int]) -> str:
    if how != "none":
        values = op("Sub", values, op("ReduceMean", values, axes))
    if how in ("none", "mean"):
        return values
    freedom = op("Sub", op.real(op("ReduceProd", op("Gather", op("Shape", values), axes))), 1.0)
    deviation = op("Sqrt", op("Div", op("ReduceSumSquare", values, axes), freedom))
    return op("Div", values, op("Add", deviation, families.DEVIATION_GUARD))
