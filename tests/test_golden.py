"""Numbers that the second release gave. Users have enrolled voices with them, so they may not move."""

import numpy as np
import pytest

import bese
from tests import graphs
from tests.spoken import spoken


def test_the_starter():
    model = bese.load()
    result = model.compare(spoken(0, 0), spoken(1, 0), 16000)
    assert model.fingerprint == "aab0fe7ca7d2d96b" and result.a.speech_seconds == pytest.approx(3.637, abs=1e-3)
    np.testing.assert_allclose(result.a.mean[:4], [-0.0170733, 0.1654676, -0.0893134, -0.0171386], atol=2e-5)
    np.testing.assert_allclose(result.a.variance[:2], [0.00145729, 0.00151541], rtol=1e-3)
    assert (result.score, result.llr) == pytest.approx((19.9768, 3.78758), rel=1e-3)


@pytest.mark.parametrize(
    ("family", "fingerprint", "mean"),
    [
        ("wespeaker", "18dc2986a4778565", [0.785396, 0.815832, 0.794140]),
        ("3d-speaker", "f6073a1fc828a117", [0.808338, 0.816973, 0.792105]),
        ("waveform", "f8fcda7e1d4daeec", [0.623818, 0.590285, 0.579552]),
    ],
)
def test_other_toolkits_graphs(tmp_path, family, fingerprint, mean):
    model = bese.load(graphs.write(tmp_path / "m.onnx", family))
    assert model.fingerprint == fingerprint
    np.testing.assert_allclose(model.embed(spoken(0, 0), 16000).mean[:3], mean, atol=2e-5)
