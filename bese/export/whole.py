"""One ONNX file: a graph from waveform to mean and variance, and all else that makes it a whole model."""

from pathlib import Path

from bese.errors import BeseError
from bese.export.networks import network_graph
from bese.export.speech import listening_to_speech
from bese.files import atomic_path
from bese.model.pipeline import Pipeline
from bese.storage.export_file import write_header
from bese.storage.onnx_files import MOST_BYTES


def export_onnx(model: Pipeline, path: Path) -> None:
    if not model.encoder.takes_audio:
        raise BeseError("This model was trained on features that it cannot compute from audio, so it has no export.")
    network, described = network_graph(model)
    graph = listening_to_speech(network, model.framing, model.detector)
    prior, adapter = model.prior_variance, model.adapter
    header = {
        "model": model.fingerprint,
        "base_model": model.base_fingerprint,
        "sample_rate": model.sample_rate,
        "prior_variance": None if prior is None else prior.tolist(),
        "calibration": model.calibration,
        "operating_point": model.operating_point,
        "training": model.training,
        "adapter": None if adapter is None else {name: each.tolist() for name, each in adapter.arrays().items()},
    }
    write_header(graph, header | described)
    if graph.ByteSize() > MOST_BYTES:
        raise BeseError(f"{model.encoder.name}: is over ONNX's limit of 2 GB, so it has no export.")
    with atomic_path(path) as partial:
        partial.write_bytes(graph.SerializeToString())
