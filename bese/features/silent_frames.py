"""Digital silence in stored features, which stay exactly Kaldi's: the frames that hold it are listed beside them."""

import math
from pathlib import Path

import numpy as np

from bese.audio.silence import silent_spans
from bese.audio.spans import complement, joined, spans_of
from bese.features.options import FbankOptions
from bese.features.recorded import features_origin
from bese.formats.text import read_table

LISTING = "silent_frames"
# The log floor is -15.9, and compressed arks round it.
SILENT_LOG_ENERGY = -14.0


def format_frame_spans(spans: np.ndarray) -> str:
    return " ".join(map(str, spans.ravel().tolist()))


def parse_frame_spans(text: str) -> np.ndarray:
    return np.array(text.split(), np.int64).reshape(-1, 2)


def read_silent_frames(folder: Path) -> dict[str, str] | None:
    """None if whatever made these features did not look for silence."""
    path = features_origin(folder) / LISTING
    return read_table(path) if path.exists() else None


def at_the_floor(features: np.ndarray) -> np.ndarray:
    return features.max(-1, initial=-np.inf) < SILENT_LOG_ENERGY


def silent_frames(samples: np.ndarray, options: FbankOptions) -> np.ndarray:
    """Spans of the feature frames that hold any silence."""
    window, shift = options.window_samples, options.shift_samples
    spans = silent_spans(samples, options.sample_frequency) + (0 if options.snip_edges else window // 2 - shift // 2)
    return np.stack([(spans[:, 0] - window) // shift + 1, -(-spans[:, 1] // shift)], 1).clip(0)


def without_silent_frames(features: np.ndarray, options: FbankOptions, known: np.ndarray | None = None) -> np.ndarray:
    """Without ``known`` spans, only a silence that fills a whole frame shows."""
    if known is None:
        reach = math.ceil(options.window_samples / options.shift_samples)
        known = spans_of(at_the_floor(features)) + np.array([-reach, reach])
    return joined(features, complement(known, len(features)))
