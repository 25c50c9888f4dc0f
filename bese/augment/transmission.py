"""Real lossy codecs and lost packets, on one crop at a time. These run in the loader."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

PACKET_SECONDS = 0.02
LOSS_RATES = (0.02, 0.15)
CODEC_RATES = (8000, 16000, 24000, 48000)


class Codec(NamedTuple):
    encoder: str
    decoder: str
    bit_rates: tuple[int, ...]
    options: dict[str, str]


CODECS = (
    Codec("libopus", "libopus", (8000, 12000, 16000, 24000), {"compression_level": "0", "application": "voip"}),
    Codec("libmp3lame", "mp3float", (16000, 24000, 32000), {"compression_level": "9"}),
    Codec("aac", "aac", (16000, 24000, 32000), {"aac_coder": "fast"}),
)


@cache
def _available() -> list[Codec]:
    import av

    return [codec for codec in CODECS if codec.encoder in av.codecs_available]


def through_codec(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """As many samples come out as went in. They may be shifted by a few milliseconds."""
    import av

    rate = min(CODEC_RATES, key=lambda known: abs(known - rate))  # at another, it only hears the pitch as shifted
    codec = _available()[rng.integers(len(_available()))]
    encoder: Any = av.CodecContext.create(codec.encoder, "w")
    decoder: Any = av.CodecContext.create(codec.decoder, "r")
    layout = "flt" if codec.encoder == "libopus" else "fltp"
    encoder.sample_rate, encoder.layout, encoder.format = rate, "mono", layout
    encoder.bit_rate, encoder.options = int(rng.choice(codec.bit_rates)), dict(codec.options)
    encoder.open()
    decoder.sample_rate, decoder.layout, decoder.extradata = rate, "mono", encoder.extradata
    frame = av.AudioFrame.from_ndarray(samples[None].clip(-1, 1), format=layout, layout="mono")
    frame.sample_rate, frame.pts = rate, 0
    frames = [each for packet in (*encoder.encode(frame), *encoder.encode(None)) for each in decoder.decode(packet)]
    return np.resize(_joined(frames, rate)[-len(samples) :], len(samples))


def _joined(frames: list[Any], rate: int) -> np.ndarray:
    """Mono frames as float samples at ``rate``. Converting them one by one would take as long as encoding them."""
    import av

    first = frames[0]
    kind = first.to_ndarray().dtype
    samples = np.concatenate([np.frombuffer(each.planes[0], kind, each.samples) for each in frames])
    if kind == np.float32 and first.sample_rate == rate:
        return samples
    whole = av.AudioFrame.from_ndarray(samples[None], format=first.format.name, layout="mono")
    whole.sample_rate = first.sample_rate
    converter = av.AudioResampler("flt", "mono", rate)
    return np.concatenate([each.to_ndarray()[0] for one in (whole, None) for each in converter.resample(one)])


def lose_packets(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A receiver either repeats the packet before, or writes zeros, which every model cuts out."""
    size = round(PACKET_SECONDS * rate)
    numbers = np.arange(-(-len(samples) // size))
    arrived = (rng.random(len(numbers)) >= rng.uniform(*LOSS_RATES)) | (numbers == 0)
    played = np.maximum.accumulate(numbers * arrived) if rng.random() < 0.3 else numbers[arrived]
    return np.resize(np.resize(samples, (len(numbers), size))[played], len(samples))
