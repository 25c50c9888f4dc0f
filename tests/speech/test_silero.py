import numpy as np
import onnxruntime

from bese.speech import silero
from tests.spoken import hiss, spoken


def test_the_faster_graph_gives_what_the_published_one_does(monkeypatch):
    samples = np.concatenate([spoken(0, 0), hiss(12, 1e-3), spoken(1, 0)])
    found = silero.speech_probabilities(samples, 16000)
    monkeypatch.setattr(silero, "_session", lambda _: onnxruntime.InferenceSession(silero.graph_path()))
    np.testing.assert_allclose(found, silero.speech_probabilities(samples, 16000), atol=1e-4)
    assert len(found) > silero.CHUNKS_AT_ONCE and found.min() < 0.1 and found.max() > 0.9
