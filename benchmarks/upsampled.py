"""Does a telephone call get one embedding, however it was upsampled and stored? Needs sox, ffmpeg and torchaudio.

Usage: python benchmarks/upsampled.py WIDE_BAND_AUDIO_DIR MODEL... [--calls N]
Calls are simulated from the folder's files. Prints each route's cosine with the 8 kHz file.
"""

import argparse
import logging
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal
import soundfile

import bese
from bese.audio.read import read_audio
from bese.corpora.folder import list_folder
from bese.datadirs.datadir import evenly_spaced

SECONDS = 4
Route = Callable[[Path, Path], object]


def write_call(speech: np.ndarray, number: int, path: Path) -> None:
    """In turn: the whole band in 16 bits, 300-3400 Hz in mu-law, and the same 20 dB quieter."""
    call = scipy.signal.resample_poly(speech, 1, 2)
    if number % 3:
        call = scipy.signal.sosfilt(scipy.signal.butter(6, (300, 3400), "bandpass", fs=8000, output="sos"), call)
    peak = 0.07 if number % 3 == 2 else 0.7
    soundfile.write(path, call * peak / np.abs(call).max(), 8000, "ULAW" if number % 3 else "PCM_16")


def poly(samples: np.ndarray, rate: int) -> np.ndarray:
    return scipy.signal.resample_poly(samples, rate, 8000)


def fourier(samples: np.ndarray, rate: int) -> np.ndarray:
    return scipy.signal.resample(samples, len(samples) * rate // 8000)


def sinc(samples: np.ndarray, rate: int) -> np.ndarray:
    import torch
    import torchaudio

    return torchaudio.functional.resample(torch.from_numpy(samples), 8000, rate).numpy()


def linear(samples: np.ndarray, rate: int) -> np.ndarray:
    return np.interp(np.arange(len(samples) * rate // 8000) * 8000 / rate, np.arange(len(samples)), samples)


def in_python(convert: Callable, rate: int, subtype: str, call: Path, out: Path, noise: float = 0) -> None:
    samples = convert(soundfile.read(call, dtype="float32")[0], rate)
    soundfile.write(out, samples + noise * np.random.default_rng(0).standard_normal(len(samples)), rate, subtype)


def program(command: str, call: Path, out: Path) -> None:
    words = command.replace("ffmpeg", "ffmpeg -v error -y -i IN").split()
    subprocess.run([{"IN": call, "OUT": out}.get(word, word) for word in words], check=True)


ROUTES: dict[str, tuple[str, Route]] = {
    "resample_poly, 16 kHz, float": ("wav", partial(in_python, poly, 16000, "FLOAT")),
    "resample_poly, 44.1 kHz, 16-bit": ("wav", partial(in_python, poly, 44100, "PCM_16")),
    "resample_poly, 16 kHz, Kaldi's dither": ("wav", partial(in_python, poly, 16000, "FLOAT", noise=2**-15)),
    "scipy's resample, 16 kHz, float": ("wav", partial(in_python, fourier, 16000, "FLOAT")),
    "torchaudio, 16 kHz, float": ("wav", partial(in_python, sinc, 16000, "FLOAT")),
    "torchaudio, 48 kHz, 16-bit": ("wav", partial(in_python, sinc, 48000, "PCM_16")),
    "linear interpolation, 16 kHz, 16-bit": ("wav", partial(in_python, linear, 16000, "PCM_16")),
    "FFmpeg, 16 kHz, 16-bit": ("wav", partial(program, "ffmpeg -ar 16000 OUT")),
    "FFmpeg, 48 kHz, float": ("wav", partial(program, "ffmpeg -ar 48000 -c:a pcm_f32le OUT")),
    "sox, 16 kHz, dithered": ("wav", partial(program, "sox -R IN -r 16000 -e signed -b 16 OUT")),
    "sox, 44.1 kHz, shaped dither": ("wav", partial(program, "sox -R IN -e signed -b 16 OUT rate 44100 dither -s")),
    "FFmpeg, 44.1 kHz, MP3 128 kbit/s": ("mp3", partial(program, "ffmpeg -ar 44100 -b:a 128k OUT")),
    "FFmpeg, 16 kHz, MP3 24 kbit/s": ("mp3", partial(program, "ffmpeg -ar 16000 -b:a 24k OUT")),
    "FFmpeg, 48 kHz, Opus 64 kbit/s": ("opus", partial(program, "ffmpeg -ar 48000 -b:a 64k OUT")),
}


def calls_in(folder: Path, count: int, scratch: Path) -> Iterator[tuple[Path, dict[str, Path]]]:
    """Each call's 8 kHz file, and its copy by every route."""
    for number, utterance in enumerate(evenly_spaced(list_folder(folder).utterances, count)):
        write_call(read_audio(utterance.entry, 16000)[: SECONDS * 16000], number, call := scratch / f"{number}.wav")
        copies = {}
        for place, (name, (suffix, route)) in enumerate(ROUTES.items()):
            copies[name] = scratch / f"{number}-{place}.{suffix}"
            route(call, copies[name])
        yield call, copies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--calls", type=int, default=12)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    models = [bese.load(None if name == "starter" else name) for name in args.models]
    cosines = np.empty((args.calls, len(ROUTES), len(models)))
    with tempfile.TemporaryDirectory() as scratch:
        for number, (call, copies) in enumerate(calls_in(args.audio, args.calls, Path(scratch))):
            for column, model in enumerate(models):
                means = np.array([model.embed(path).mean for path in (call, *copies.values())])
                means /= np.linalg.norm(means, axis=1, keepdims=True)
                cosines[number, :, column] = means[1:] @ means[0]
    print("| Route |", " | ".join(f"{Path(name).name}: mean, lowest" for name in args.models), "|")
    print("|---" * (len(models) + 1) + "|")
    for name, means, lowest in zip(ROUTES, cosines.mean(0), cosines.min(0), strict=True):
        print(f"| {name} |", " | ".join(f"{a:.3f}, {b:.3f}" for a, b in zip(means, lowest, strict=True)), "|")


if __name__ == "__main__":
    main()
