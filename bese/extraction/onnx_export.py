"""One ONNX graph from waveform to mean and variance."""

import json
from pathlib import Path

import torch

from bese.errors import BeseError
from bese.extraction.onnx_networks import network_graph
from bese.extraction.onnx_speech import listening_to_speech
from bese.files import atomic_path
from bese.storage.adapted_file import StoredModel

FORMAT, VERSION = "bese-onnx", 1
FIRST_TORCH = "2.7"


def export_onnx(model: StoredModel, path: Path) -> None:
    if torch.__version__ < FIRST_TORCH:  # torch's version compares as a version, not as text
        raise BeseError(
            f"Export needs torch {FIRST_TORCH} or later, and this is {torch.__version__}. Upgrade it, or export on "
            "another machine: the model file is all it takes."
        )
    try:
        import onnxscript  # noqa: F401
    except ImportError:
        raise BeseError("Export needs one more package: `pip install onnxscript`.") from None
    network = model.network
    if not network.takes_audio:
        raise BeseError("This model was trained on features that it cannot compute from audio, so it has no export.")
    graph = listening_to_speech(network_graph(network), network.fbank, network.speech_detector)
    prior = network.prior_variance
    for key, value in {
        "format": FORMAT,
        "version": VERSION,
        "model": model.fingerprint,
        "sample_rate": network.fbank.sample_frequency,
        "prior_variance": None if prior is None else prior.tolist(),
        "calibration": model.calibration,
    }.items():
        graph.metadata_props.add(key=key, value=value if isinstance(value, str) else json.dumps(value))
    with atomic_path(path) as partial:
        partial.write_bytes(graph.SerializeToString())
