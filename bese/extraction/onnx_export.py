"""One ONNX graph from waveform to mean and variance."""

import json
import logging
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.extraction.onnx_speech import listening_to_speech
from bese.features.fbank import ENERGY_FLOOR, Fbank
from bese.files import atomic_path
from bese.storage.model_file import ModelFile

FORMAT, VERSION = "bese-onnx", 1
OPSET = 18
FIRST_TORCH = "2.7"


class WaveformNetwork(nn.Module):
    """Everything in fbank up to the spectrum is linear, so it becomes one convolution, which every runtime has."""

    kernels: Tensor

    def __init__(self, model: ModelFile) -> None:
        super().__init__()
        self.network, self.fbank = model.network.for_inference(), Fbank(model.network.fbank)
        self.network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
        options = self.fbank.options
        impulses = np.eye(options.window_samples)
        if options.remove_dc_offset:
            impulses -= impulses.mean(1, keepdims=True)
        impulses -= options.preemphasis_coefficient * np.concatenate([impulses[:, :1], impulses[:, :-1]], 1)
        spectra = np.fft.rfft(impulses * self.fbank.window.double().numpy(), options.fft_size).T
        self.register_buffer("kernels", torch.tensor(np.concatenate([spectra.real, spectra.imag])).float()[:, None])

    def forward(self, waveform: Tensor) -> tuple[Tensor, ...]:
        options = self.fbank.options
        parts = nn.functional.conv1d(
            self.fbank.with_edges(waveform)[:, None], self.kernels, stride=options.shift_samples
        )
        squares, bins = (parts * parts).transpose(1, 2), len(self.fbank.mel)
        power = squares[..., :bins] + squares[..., bins:]
        features = ((power if options.use_power else power.sqrt()) @ self.fbank.mel).clamp(min=ENERGY_FLOOR).log()
        return tuple(output for output in self.network(features) if output is not None)


def export_onnx(model: ModelFile, path: Path) -> None:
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
    if network.encoder_settings.type == "ivector":
        raise BeseError("An i-vector needs a matrix inverse, which ONNX lacks. Use the model through `bese.load`.")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the exporter's own deprecations are nothing a user can act on
        program = torch.onnx.export(
            WaveformNetwork(model).eval(),
            (torch.zeros(2, 3 * network.fbank.sample_frequency),),
            input_names=["waveform"],
            output_names=["mean"] if network.estimator is None else ["mean", "variance"],
            dynamic_shapes=({0: "batch", 1: "samples"},),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph:
        node.metadata_props.clear()  # stack traces, with the paths of the machine that exported
        for output in node.outputs:
            if output.name == "mean" and not output.is_graph_output():  # the exporter names values after operators
                output.name = "inner_mean"
    graph = listening_to_speech(program.model_proto, network.fbank, network.speech_detector)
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
