import io

import numpy as np
import pytest
import scipy.signal
import soundfile

from bese.audio import bandwidth, read
from bese.audio.bandwidth import is_narrow_band
from bese.audio.inputs import read_input
from bese.audio.read import read_audio, read_file
from bese.audio.silence import silent_spans
from tests.corpus_trees import RATE, tone, write_audio


def syllables(seconds=4, tilt=0.9, seed=0):
    """Wide-band noise that swells and fades, and falls with frequency as speech does."""
    noise = scipy.signal.lfilter([1], [1, -tilt], np.random.default_rng(seed).standard_normal(seconds * RATE))
    return (0.4 * noise / np.abs(noise).max() * (tone(seconds, pitch=3) + 0.502)).astype(np.float32)


def call(rate=8000, seconds=4):
    return np.round(scipy.signal.resample_poly(syllables(seconds), rate, RATE) * 2**15) / 2**15


def sinc(samples, old, new):
    import torch
    from torchaudio.functional import resample

    return resample(torch.from_numpy(samples), old, new).numpy()


def poly(samples, old, new):
    return scipy.signal.resample_poly(samples, new, old)


def dithered(samples, old, new):
    samples = poly(samples, old, new)
    return np.round(samples * 2**15 + np.random.default_rng(1).triangular(-1, 0, 1, len(samples))) / 2**15


def log_spectrogram(samples):
    power = scipy.signal.spectrogram(samples, RATE, "hann", 400, 240, 512)[2][:256]
    return np.log(power.reshape(32, 8, -1).sum(1) + 1e-25)


def distance(a, b):
    return np.abs(log_spectrogram(a) - log_spectrogram(b)).mean()


@pytest.mark.parametrize(
    ("convert", "low", "stored"),
    [(poly, 8000, RATE), (sinc, 8000, RATE), (dithered, 8000, 44100), (sinc, 8000, 48000), (poly, 11025, RATE)],
)
def test_upsampled_audio_is_read_as_its_original(tmp_path, convert, low, stored):
    expected, upsampled = read_input(call(low), low, RATE)[1], convert(call(low), low, stored)
    path = write_audio(tmp_path / "a.wav", upsampled, stored, subtype="FLOAT")
    assert distance(poly(upsampled, stored, RATE), expected) > 1
    for given in (path, path.read_bytes(), (upsampled, stored)):
        assert distance(read_input(given, None, RATE)[1], expected) < 0.1
    assert distance(read_audio(f"cat {path} |", RATE), expected) < 0.1
    assert is_narrow_band(expected, RATE) == (low == 8000)


def test_a_mu_law_call_keeps_its_digital_silence_through_dither():
    samples, file = call() / 30, io.BytesIO()
    samples[9000:12000] = 0
    soundfile.write(file, samples, 8000, "ULAW", format="WAV")
    stored = soundfile.read(io.BytesIO(file.getvalue()))[0]
    expected = silent_spans(read_input(file, None, RATE)[1], RATE).tolist()
    assert expected
    assert silent_spans(read_input(dithered(stored, 8000, 48000), 48000, RATE)[1], RATE).tolist() == expected


@pytest.mark.parametrize(
    "samples",
    [
        syllables(),
        syllables() / 1000,
        scipy.signal.sosfilt(scipy.signal.butter(3, 1000, fs=RATE, output="sos"), syllables()).astype(np.float32),
        scipy.signal.sosfilt(scipy.signal.ellip(12, 1, 90, 7000, fs=RATE, output="sos"), syllables()).astype(
            np.float32
        ),
        tone(2),
        np.zeros(RATE, np.float32),
    ],
    ids=["plain", "faint", "muffled", "7 kHz", "tone", "zeros"],
)
def test_other_audio_is_left_alone(samples):
    np.testing.assert_array_equal(read_input(samples, RATE, RATE)[1], samples)
    assert not is_narrow_band(samples, RATE)


@pytest.mark.parametrize("subtype", ["FLOAT", "GSM610"])
@pytest.mark.parametrize("wide_opening", [False, True])
def test_crops_agree_with_the_whole(tmp_path, monkeypatch, wide_opening, subtype):
    for module in (bandwidth, read):
        monkeypatch.setattr(module, "OPENING_SECONDS", 2)
    samples = poly(call(), 8000, RATE)
    if wide_opening:
        samples[: 2 * RATE] = syllables(2)
    path = write_audio(tmp_path / "a.wav", samples, subtype=subtype)
    whole = read_file(path, RATE)
    assert np.array_equal(whole, soundfile.read(path, dtype="float32")[0]) == (wide_opening or subtype != "FLOAT")
    for first, count in ((0, 20000), (33333, 500), (40001, 16000)):
        crop = read_audio(str(path), RATE, first / RATE, (first + count) / RATE)
        np.testing.assert_allclose(crop, whole[first : first + count], atol=2**-15)
