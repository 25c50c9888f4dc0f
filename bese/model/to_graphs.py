"""Turning one of our torch networks into graphs."""

import logging
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.model.encoder import Encoder
from bese.model.exported import ExportedEncoder, NetworkDescription
from bese.model.graph import OPSET, Graph
from bese.model.trained import TrainedEncoder
from bese.networks.network import SpeakerNetwork

FIRST_TORCH = "2.7"
EXAMPLE_SECONDS = 3
RECORDS = ("format", "version", "fingerprint", "training", "calibration")


def as_graphs(encoder: TrainedEncoder) -> ExportedEncoder:
    _check_exportable(encoder)
    network, framing = encoder.network.for_inference(), encoder.framing
    network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    frames, samples = framing.frames_in(EXAMPLE_SECONDS), EXAMPLE_SECONDS * framing.sample_frequency
    example = torch.zeros((2, frames, framing.num_mel_bins) if encoder.takes_fbank else (2, samples))
    parts = {"encoder": _graph(_Part(network, SpeakerNetwork.estimator_rows), example, ("batch", "steps"), encoder)}
    if encoder.has_variance:
        parts["back_end"] = _graph(_Part(network, _back_end), network.estimator_rows(example), ("batch",), encoder)
    described = NetworkDescription(
        fbank=framing,
        takes_fbank=encoder.takes_fbank,
        longest_piece=network.longest_piece,
        detector=encoder.detector,
        dim=encoder.dim,
        encoder_dim=network.encoder.embedding_dim,
        has_own_axes=encoder.has_own_axes,
        prior_variance=None if encoder.prior_variance is None else encoder.prior_variance.tolist(),
        facts={key: value for key, value in encoder.facts().items() if key not in RECORDS},
    )
    return ExportedEncoder(described, parts, encoder.name)


def _check_exportable(encoder: TrainedEncoder) -> None:
    if torch.__version__ < FIRST_TORCH:  # torch's version compares as a version, not as text
        raise BeseError(
            f"Export needs torch {FIRST_TORCH} or later, and this is {torch.__version__}. Upgrade it, or export on "
            "another machine: the model file is all it takes."
        )
    if find_spec("onnxscript") is None:
        raise BeseError("Export needs one more package: `pip install onnxscript`.")
    if encoder.network.encoder_settings.type == "ivector":
        raise BeseError("An i-vector needs a matrix inverse, which ONNX lacks. Use the model through `bese.load`.")


def _back_end(network: SpeakerNetwork, rows: Tensor) -> tuple[Tensor, Tensor]:
    if network.estimator is not None:
        return network.estimator(rows)
    size = network.encoder.embedding_dim
    return rows[:, :size], network.encoder.variance(rows[:, size:])


class _Part(nn.Module):
    def __init__(self, network: SpeakerNetwork, work: Callable[[SpeakerNetwork, Tensor], Any]) -> None:
        super().__init__()
        self.network, self.work = network, work

    def forward(self, signal: Tensor) -> Any:
        return self.work(self.network, signal)


def _graph(module: nn.Module, example: Tensor, free_axes: tuple[str, ...], encoder: Encoder) -> Graph:
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the exporter's own deprecations are nothing a user can act on
        program = torch.onnx.export(
            module.eval(),
            (example,),
            input_names=["signal"],
            dynamic_shapes=(dict(enumerate(free_axes)),),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph:
        node.metadata_props.clear()  # stack traces, with the paths of the machine that exported
    return Graph(program.model_proto, encoder.name)
