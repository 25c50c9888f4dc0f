"""Cartoon face tracks for the toy voices. The face follows the voice's make-up, and the mouth follows its sound."""

from collections.abc import Sequence
from pathlib import Path

import av
import numpy as np
from scipy.special import expit

from bese.files import atomic_path

SIZE, RATE = 32, 25


def draw_track(
    traits: Sequence[float], samples: np.ndarray, sample_rate: int, random: np.random.Generator
) -> np.ndarray:
    """Bytes [frames, SIZE, SIZE] from six traits, each about -1 to 1. Every track has its own light and place."""
    hop = sample_rate // RATE
    frames = samples[: len(samples) // hop * hop].reshape(-1, hop)
    opening = (frames.std(1) / frames.std(1).max())[:, None, None]
    sharpness = (np.diff(frames).std(1) / (frames.std(1) + 1e-9)).clip(max=1)[:, None, None]
    y, x = np.mgrid[-1 : 1 : SIZE * 1j, -1 : 1 : SIZE * 1j]
    y, x = (axis + random.normal(0, 0.02) + random.normal(0, 0.01, opening.shape) for axis in (y, x))

    def oval(across: np.ndarray, down: np.ndarray, width: np.ndarray | float, height: np.ndarray | float) -> np.ndarray:
        return expit(8 * (1 - np.hypot(across / width, down / height)))

    pitch, tract, damping, softness, breath, hiss = traits
    picture = 0.15 + 0.6 * oval(x, y, 0.68 + 0.2 * pitch, 0.8 + 0.15 * tract)
    picture -= 0.45 * oval(np.abs(x) - 0.28 - 0.08 * softness, y + 0.3 + 0.1 * hiss, 0.13 + 0.04 * damping, 0.1)
    picture -= 0.25 * oval(x, y - 0.02, 0.08, 0.14 + 0.07 * breath)
    picture -= 0.55 * oval(x, y - 0.42, 0.2 + 0.2 * sharpness, 0.04 + 0.16 * opening)
    picture = picture * random.uniform(0.9, 1.1) + random.normal(0, 0.02, picture.shape)
    return (255 * picture.clip(0, 1)).astype(np.uint8)


def save_track(path: Path, track: np.ndarray, rate: int = RATE) -> None:
    with atomic_path(path) as partial, av.open(str(partial), "w", format="mp4") as container:
        stream = container.add_stream("mpeg4", rate=rate, options={"qmin": "2", "qmax": "2"})
        stream.height, stream.width = track.shape[1:]
        for picture in track:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="gray")))
        container.mux(stream.encode(None))
