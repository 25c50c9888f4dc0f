"""The Silero detector, from the graph that its package ships."""

import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bese.errors import BeseError

RATE, CHUNK, CONTEXT = 16000, 512, 64
CHUNKS_AT_ONCE = 512
# The detector misses quiet speech, so audio is raised until its loudest chunk has this RMS.
LOUDEST_RMS, MOST_GAIN = 0.2, 100.0


def graph_path() -> Path:
    """Found without importing the package, which would confine torch to one thread."""
    package = find_spec("silero_vad")
    path = Path(package.origin).parent / "data" / "silero_vad_16k_sequence.onnx" if package and package.origin else None
    if path is None or not path.is_file():
        raise BeseError("Speech detection needs silero-vad 6.3 or later. Run `pip install --upgrade silero-vad`.")
    return path


@cache
def _session(_process: int) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(graph_path(), options, providers=["CPUExecutionProvider"])


def speech_probabilities(samples: np.ndarray, rate: int) -> np.ndarray:
    """One for each 32 ms."""
    if not len(samples):
        return np.empty(0, np.float32)
    if rate != RATE:
        from scipy.signal import resample_poly

        samples = resample_poly(samples, RATE, rate).astype(np.float32)
    padded = np.pad(samples, (CONTEXT, -len(samples) % CHUNK))
    windows = np.lib.stride_tricks.sliding_window_view(padded, CONTEXT + CHUNK)[::CHUNK]
    loudest = np.sqrt(np.einsum("ij,ij->i", windows, windows).max() / windows.shape[1])
    gain = np.float32(max(1, LOUDEST_RMS / max(loudest, LOUDEST_RMS / MOST_GAIN)))
    hidden = cell = np.zeros((1, 1, 128), np.float32)
    probabilities = []
    for first in range(0, len(windows), CHUNKS_AT_ONCE):
        inputs = {"input": windows[first : first + CHUNKS_AT_ONCE] * gain, "h": hidden, "c": cell}
        block, hidden, cell = _session(os.getpid()).run(None, inputs)
        probabilities.append(block)
    return np.concatenate(probabilities)
