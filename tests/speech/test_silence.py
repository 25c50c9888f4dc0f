import numpy as np
import onnxruntime
import pytest
import torch

import bese
from bese.audio.resample import resample
from bese.audio.silence import may_hold_silence, silent_spans, without_silence
from bese.audio.spans import joined
from bese.augment.corpus import Corpus, Sources
from bese.export.speech import listening_to_speech
from bese.features.options import FbankOptions
from bese.networks.fbank import Fbank
from bese.objectives.objective import Objective
from bese.speech.selection import select
from bese.storage.model_file import ModelFile
from bese.training.conf import FrontConf
from bese.training.crops import Crops, Middles
from tests import tiny
from tests.corpus_trees import write_audio, write_tables
from tests.spoken import hiss, spoken

SPEECH = spoken(0, 0)
SILENCED = {
    "before": np.pad(SPEECH, (16001, 0)),
    "after": np.pad(SPEECH, (0, 600000)),
    "inside": np.insert(SPEECH, np.repeat([7000, 20000, 33333], [80, 320, 9000]), 0),
    "offset": np.pad(SPEECH, 5000, constant_values=8 / 32768),
}


@pytest.mark.parametrize("name", SILENCED)
def test_silence_is_cut_to_the_sample(name):
    np.testing.assert_array_equal(without_silence(SILENCED[name], 16000), SPEECH)


def test_resampled_silence_counts_but_quiet_or_clipped_sound_does_not():
    narrow = resample(np.pad(SPEECH[::2], (8000, 0)), 8000, 16000)
    assert len(without_silence(narrow, 16000)) == pytest.approx(len(SPEECH), abs=100)
    square = np.sign(np.sin(np.arange(16000) / 50 + 0.1))
    assert not any(len(silent_spans(sound, 16000)) for sound in (SPEECH * 1e-5, (50 * SPEECH).clip(-1, 1), square))


def test_the_quick_look_misses_no_silence():
    crops = np.tile(SPEECH[:4000], (41, 1))
    for start in range(40):
        crops[start, 100 + start : 180 + start] = 0
    assert may_hold_silence(crops, 16000).tolist() == [True] * 40 + [False]
    crops[40, ::20] = 0
    assert not may_hold_silence(crops, 16000)[40]


def test_no_path_hears_silence(cli, model, tmp_path):
    files = {key: write_audio(tmp_path / f"{key}.wav", x, subtype="FLOAT") for key, x in SILENCED.items()}
    data = write_tables(tmp_path / "d", wav_scp="".join(f"{key} {path}\n" for key, path in files.items()))
    cli("fbank", data, tmp_path / "fbank")
    write_tables(tmp_path / "kaldi", feats_scp=(tmp_path / "fbank/feats.scp").read_text().replace("inside", "x"))
    cli("extract", model, data, tmp_path / "audio")
    cli("extract", model, data, tmp_path / "beside", "--feats", tmp_path / "fbank")
    cli("extract", model, tmp_path / "fbank", tmp_path / "alone")
    network = ModelFile.load(model).network
    expected = network.embed(Fbank(network.fbank)(torch.from_numpy(SPEECH)[None])[0])
    for key, path in files.items():
        found = bese.load(model).embed(path)
        for name, wanted, given in zip(("xvector", "variance"), expected, (found.mean, found.variance), strict=True):
            for vector in (given, *(tiny.vectors(tmp_path / out, name)[key] for out in ("audio", "beside"))):
                np.testing.assert_allclose(vector, wanted, atol=1e-5)
            # Frames that straddle an edge are lost, and the rest are framed at another phase.
            assert np.linalg.norm(tiny.vectors(tmp_path / "alone", name)[key] - wanted.numpy()) < 0.2 * wanted.norm()


@pytest.mark.parametrize("kind", ["audio", "features"])
def test_training_crops_hold_no_silence(cli, tmp_path, kind):
    path = write_audio(tmp_path / "a.wav", np.insert(SPEECH, np.repeat([9000, 30000], [60 * 16000, 800]), 0))
    data = write_tables(tmp_path / "audio", wav_scp="".join(f"u{n} {path}\n" for n in range(4)))
    cli("fbank", data, tmp_path / "features")
    conf = FrontConf.model_validate({**tiny.FRONT, "augment": {"crop_seconds": 1, "policy": "none"}})
    corpus, fbank = Corpus(Sources(tmp_path / kind), FbankOptions(), conf.augment), Fbank(FbankOptions())
    crops = Crops(corpus, conf, Objective.views, range(4), False)
    batches = [view.speech for step in range(3) for view in crops[step].views]
    for batch in (*batches, Middles(corpus, range(4), crops.length_of(100), 4)[0]):
        assert (fbank(batch) if kind == "audio" else batch).mean(2).min() > 5


@pytest.mark.parametrize(
    ("detector", "options"),
    [
        ("none", {}),
        ("energy", {}),
        ("energy", {"snip_edges": False}),
        ("silero", {}),
        ("silero", {"sample_frequency": 8000}),
    ],
)
def test_the_onnx_graph_keeps_the_same_samples(detector, options):
    import onnx.parser

    options = FbankOptions(**options)
    header = '<ir_version: 8, opset_import: ["" : 18]>'
    identity = onnx.parser.parse_model(f"{header} g (float[B, N] x) => (float[B, M] y) {{ y = Identity(x) }}")
    session = onnxruntime.InferenceSession(listening_to_speech(identity, options, detector).SerializeToString())
    paused = np.concatenate([hiss(1, 1e-4), SILENCED["inside"], hiss(2, 1e-4), spoken(0, 1)])
    for samples in (paused, paused / 30, hiss(1, 0.1), np.zeros(8000, np.float32)):
        samples = np.ascontiguousarray(samples[:: 16000 // options.sample_frequency])
        expected = joined(samples, select(samples, options, detector).spans)
        np.testing.assert_array_equal(session.run(None, {"x": samples[None]})[0][0], expected)
