"""One ONNX graph from waveform to mean and variance."""

import json
from pathlib import Path

import torch

from bese.errors import BeseError
from bese.export.networks import network_graph
from bese.export.speech import listening_to_speech
from bese.files import atomic_path
from bese.model.pipeline import Pipeline

FORMAT, VERSION = "bese-onnx", 1
FIRST_TORCH = "2.7"


def export_onnx(model: Pipeline, path: Path) -> None:
    if torch.__version__ < FIRST_TORCH:  # torch's version compares as a version, not as text
        raise BeseError(
            f"Export needs torch {FIRST_TORCH} or later, and this is {torch.__version__}. Upgrade it, or export on "
            "another machine: the model file is all it takes."
        )
    try:
        import onnxscript  # noqa: F401
    except ImportError:
        raise BeseError("Export needs one more package: `pip install onnxscript`.") from None
    if not model.encoder.takes_audio:
        raise BeseError("This model was trained on features that it cannot compute from audio, so it has no export.")
    graph = listening_to_speech(network_graph(model), model.framing, model.detector)
    prior = model.prior_variance
    for key, value in {
        "format": FORMAT,
        "version": VERSION,
        "model": model.fingerprint,
        "sample_rate": model.sample_rate,
        "prior_variance": None if prior is None else prior.tolist(),
        "calibration": model.calibration,
        "operating_point": model.operating_point,
    }.items():
        graph.metadata_props.add(key=key, value=value if isinstance(value, str) else json.dumps(value))
    with atomic_path(path) as partial:
        partial.write_bytes(graph.SerializeToString())
