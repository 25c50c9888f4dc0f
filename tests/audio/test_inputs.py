import array
import io

import numpy as np
import pytest
import soundfile
import torch

from bese.audio.inputs import read_input, several
from bese.audio.read import read_audio, stream_utterances
from bese.errors import BeseError
from bese.formats.segments import Utterance
from tests.corpus_trees import RATE, tone, write_audio

PCM = (tone(1, pitch=437) * 32768).astype(np.int16)
X = PCM / np.float32(32768)


def written(format="WAV"):
    file = io.BytesIO()
    soundfile.write(file, PCM, RATE, format=format)
    return file


class Socket:
    def __init__(self):
        self.read = io.BytesIO(written().getvalue()).read


FORMS = {
    "file just written": lambda: (written(), None),
    "file that cannot seek": lambda: (Socket(), None),
    "bytes": lambda: (written("FLAC").getvalue(), None),
    "bytearray, and a rate meant for other recordings": lambda: (bytearray(written().getvalue()), 8000),
    "buffer": lambda: (written().getbuffer(), None),
    "scipy and gradio": lambda: ((RATE, PCM), None),
    "soundfile": lambda: ((X.astype(float), RATE), None),
    "torchaudio": lambda: ((torch.tensor(X)[None], RATE), None),
    "datasets": lambda: ({"path": "gone.wav", "array": X, "sampling_rate": RATE}, None),
    "datasets, undecoded": lambda: ({"path": "gone.wav", "bytes": written().getvalue()}, None),
    "column": lambda: (X[:, None], RATE),
    "list of floats": lambda: (X.tolist(), float(RATE)),
    "list of integers": lambda: (PCM.tolist(), np.int64(RATE)),
    "list of frames": lambda: (np.stack([X, X], 1).tolist(), RATE),
    "typed view": lambda: (memoryview(PCM.tobytes()).cast("h"), RATE),
    "array module": lambda: (array.array("h", PCM.tobytes()), RATE),
    "big-endian": lambda: (PCM.astype(">i2"), RATE),
    "16 bits in int32": lambda: (PCM.astype(np.int32), RATE),
    "32 bits": lambda: (PCM.astype(np.int32) << 16, RATE),
    "16 bits in floats": lambda: (PCM.astype(float), RATE),
    "batch of one": lambda: (torch.tensor(X)[None, None].requires_grad_(), RATE),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_recording(form):
    samples = read_input(*FORMS[form](), RATE)[1]
    assert samples.dtype == np.float32 and samples.tolist() == X.tolist()
    audio, rate = FORMS[form]()
    (only,) = several(audio)
    assert read_input(only, rate, RATE)[1].tolist() == X.tolist()


def test_collections(tmp_path):
    for given in ([X, X[:9000]], (X, X), np.stack([X, X]), iter("ab"), np.array(["a", "b"]), [(RATE, X), (X, RATE)]):
        assert len(several(given)) == 2
    assert several([]) == [] and several(tmp_path) == [tmp_path]
    assert len(several(np.zeros((40, RATE)))) == 40


def test_the_scale_of_int32_is_named(caplog):
    read_input(PCM.astype(np.int32), RATE, RATE)
    assert "16-bit scale" in caplog.text
    np.testing.assert_allclose(read_input((PCM.astype(np.int32) << 8) + 1, RATE, RATE)[1], X, atol=1e-6)
    assert "24-bit scale" in caplog.text
    quiet = PCM // 1000
    assert read_input(quiet.astype(np.int32) << 16, RATE, RATE)[1].tolist() == (quiet / 32768).tolist()


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (bytearray(PCM.tobytes()), RATE, "numpy.frombuffer"),
        (b"\xff\xff" + PCM.tobytes(), None, "numpy.frombuffer"),
        (io.BytesIO(PCM.tobytes()), RATE, "numpy.frombuffer"),
        (io.BytesIO(), None, "empty file"),
        (io.StringIO("a"), None, "mode 'rb'"),
        (["a.wav", "b.wav"], None, "embed_many"),
        ([X, X[:5]], RATE, "embed_many"),
        (None, None, "not one recording"),
        (X, "16k", "needs its sample_rate"),
        (X, float("nan"), "needs its sample_rate"),
    ],
    ids=range(10),
)
def test_what_is_no_recording(audio, rate, message):
    with pytest.raises(BeseError, match=message):
        read_input(audio, rate, RATE)


def test_a_channel_is_chosen(tmp_path):
    call = np.stack([0 * X, X], 1)
    path = write_audio(tmp_path / "call.wav", call)
    for audio in (path, path.read_bytes(), call, call.T):
        assert read_input(audio, RATE, RATE, 1)[1].tolist() == X.tolist()
        assert read_input(audio, RATE, RATE)[1].tolist() == (X / 2).tolist()
        for channel in (2, -1):
            with pytest.raises(BeseError, match=f"no channel {channel}.*0 to 1"):
                read_input(audio, RATE, RATE, channel)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.ogg"])
@pytest.mark.parametrize("gain", [1, 0.6])
def test_channels_that_cancel_are_not_mixed(tmp_path, caplog, name, gain):
    stereo = np.stack([X, -gain * X + np.random.default_rng(0).normal(0, 0.003, RATE)], 1)
    path = tmp_path / name
    soundfile.write(path, stereo, RATE)
    for samples in (
        read_input(stereo, RATE, RATE)[1][4000:8000],
        read_input(path, None, RATE)[1][4000:8000],
        read_audio(f"cat {path} |", RATE, 0.25, 0.5),
        next(stream_utterances([Utterance("a", str(path), 0.25, 0.5)], RATE))[1],
    ):
        np.testing.assert_allclose(samples, X[4000:8000], atol=0.06)
    assert caplog.text.count("channels cancel") == 3  # the file is named once


def test_cancelling_speech_after_music_in_phase(caplog):
    stereo = np.concatenate([np.stack([X, X], 1), np.stack([X, -X], 1)])
    assert read_input(stereo, RATE, RATE)[1].tolist() == stereo[:, 0].tolist()
    caplog.clear()
    unrelated = np.random.default_rng(0).normal(0, 0.1, (RATE, 6))
    np.testing.assert_allclose(read_input(unrelated, RATE, RATE)[1], unrelated.mean(1), atol=1e-6)
    assert not caplog.text
