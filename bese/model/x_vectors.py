"""A transformers model with an x-vector head, read from safetensors and built from the library's own classes."""

import hashlib
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bese.errors import BeseError, examples
from bese.features.families import family_settings
from bese.files import read_json
from bese.model.callables import CallableRunner
from bese.model.foreign import ForeignEncoder
from bese.model_paths.folders import PREPROCESSOR, x_vector_files

VARIANCE_GUARD = 1e-7  # as in transformers' feature extractor
BLOCK_BYTES = 1 << 20


class _Embedding(nn.Module):
    def __init__(self, network: nn.Module, standardise: bool) -> None:
        super().__init__()
        self.network, self.standardise = network, standardise

    def forward(self, samples: Tensor) -> Tensor:
        if self.standardise:
            samples = samples - samples.mean(1, keepdim=True)
            samples = samples / (samples.square().mean(1, keepdim=True) + VARIANCE_GUARD).sqrt()
        return self.network(samples).embeddings


def x_vector_encoder(folder: Path, given: dict[str, Any]) -> tuple[ForeignEncoder, bytes]:
    """The encoder, and a digest of its files."""
    if not (files := x_vector_files(each.name for each in folder.iterdir())):
        raise BeseError(
            f"{folder}: has no model.safetensors, and BESE does not load a pickle, which could run code. "
            "Save the model again with transformers, which writes safetensors."
        )
    inputs = read_json(folder / PREPROCESSOR) if PREPROCESSOR in files else {}
    settings = family_settings(
        {"family": "waveform", "sample_rate": inputs.get("sampling_rate", 16000), **given}, folder
    )
    network = _network(folder)
    if settings.family != "waveform" or network.main_input_name != "input_values":
        raise BeseError(f"{folder}: BESE gives a transformers model only the waveform. Name one that takes it.")
    digest = hashlib.sha256()
    for name in files:
        with (folder / name).open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                digest.update(block)
    runner = CallableRunner(_Embedding(network, inputs.get("do_normalize", True)))
    return ForeignEncoder(runner, settings, str(folder)), digest.digest()


def _network(folder: Path) -> Any:
    try:
        import transformers
    except ImportError:
        raise BeseError(f"{folder}: needs one more package: `pip install transformers`.") from None
    # Only the settings of the architecture: a config can also name code, kernels and other files to load.
    config = read_json(folder / "config.json")
    try:
        kind = transformers.CONFIG_MAPPING[config.get("model_type")]
        known = kind().to_dict().keys() - {"architectures", "transformers_version"}
        network, report = transformers.AutoModelForAudioXVector.from_pretrained(
            folder,
            config=kind(**{key: value for key, value in config.items() if key in known and not key.startswith("_")}),
            use_safetensors=True,
            trust_remote_code=False,
            local_files_only=True,
            dtype=torch.float32,
            attn_implementation="eager",
            output_loading_info=True,
        )
    except Exception as error:  # transformers and safetensors raise many kinds
        raise BeseError(
            f"{folder}: is damaged, or needs code that transformers lacks, which BESE never runs "
            f"({type(error).__name__}: {str(error)[:200]}). Fetch it again, or upgrade transformers."
        ) from None
    if missing := sorted(key for key in report["missing_keys"] if "masked_spec_embed" not in key):
        raise BeseError(f"{folder}: lacks weights ({examples(missing)}). Give a model that was trained for speakers.")
    return network
