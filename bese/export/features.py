"""Features as ONNX nodes. All up to the spectrum is linear, so it is one convolution, which every runtime has."""

import numpy as np

from bese.export.builder import Builder
from bese.features import families
from bese.features.filterbank import ENERGY_FLOOR, INT16_SCALE, mel_weights, window_function
from bese.features.options import FbankOptions


def _power_spectra(op: Builder, waveform: str, impulses: np.ndarray, options: FbankOptions) -> str:
    """[1, samples] -> [1, bins, frames]. Row n of ``impulses`` is the windowed frame that sample n alone gives."""
    spectra = np.fft.rfft(impulses, options.fft_size).T
    kernels = np.concatenate([spectra.real, spectra.imag])[:, None]
    parts = op("Conv", op("Unsqueeze", waveform, [1]), kernels, strides=[options.shift_samples])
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
    power = _power_spectra(op, waveform, impulses * window_function(options) * INT16_SCALE, options)
    frames = op("Transpose", power if options.use_power else op("Sqrt", power), perm=[0, 2, 1])
    return op("Log", op("Max", op("MatMul", frames, mel_weights(options)), ENERGY_FLOOR))


def family_nodes(op: Builder, waveform: str, settings: families.FamilySettings) -> str:
    if settings.family == "waveform":
        return waveform
    if settings.family == "nemo":
        return _nemo_nodes(op, waveform, settings)
    features = op("Max", fbank_nodes(op, waveform, settings.framing()), families.log_floor(settings))
    return op("Sub", features, op("ReduceMean", features, [1]))


def _nemo_nodes(op: Builder, waveform: str, settings: families.FamilySettings) -> str:
    framing, size = settings.framing(), settings.framing().fft_size
    delayed = op("Pad", waveform, [0, 1, 0, -1])
    emphasised = op("Sub", waveform, op("Mul", delayed, families.NEMO_PREEMPHASIS))
    padded = op("Pad", emphasised, [0, size // 2, 0, size // 2], mode="reflect")
    power = _power_spectra(op, padded, np.diag(families.nemo_window(framing)), framing)
    mel = families.slaney_weights(settings.sample_rate, size, settings.bands)
    features = op("Log", op("Add", op("MatMul", mel, power), families.NEMO_LOG_GUARD))
    centred = op("Sub", features, op("ReduceMean", features, [2]))
    freedom = op("Sub", op.real(op("Gather", op("Shape", features), 2)), 1.0)
    deviation = op("Sqrt", op("Div", op("ReduceSumSquare", centred, [2]), freedom))
    return op("Div", centred, op("Add", deviation, families.NEMO_DEVIATION_GUARD))
