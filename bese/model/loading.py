"""Opening and saving a model of any kind. Nothing else needs to know which kind it has."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bese import starter
from bese.errors import BeseError
from bese.features.families import FamilySettings
from bese.files import read_json
from bese.model.adapter import Adapter
from bese.model.encoder import Encoder
from bese.model.foreign import ForeignEncoder
from bese.model.graph import Graph
from bese.model.pipeline import Pipeline, fingerprint_of
from bese.model_paths import existing_model, is_onnx
from bese.scoring.methods import cosine
from bese.settings import parse_settings

# Version 1 is one of our networks alone, as training writes it. Version 2 has an adapter or a foreign encoder.
FORMAT, VERSION = "bese-model", 2
SAME_ENCODER_COSINE = 0.999
Function = Callable[[Any], Any]


def open_model(
    path: Path, family: str | None = None, sample_rate: int | None = None, encoder: Function | None = None
) -> Pipeline:
    """One of our model files, or an ONNX graph. ``encoder`` is the callable that a model was saved without."""
    path = existing_model(path)
    is_starter = path.resolve() == starter.FILE.resolve()
    place = {"path": starter.NAME if is_starter else str(path.absolute()), "family": family, "sample_rate": sample_rate}
    model = replace(_open(path, family, sample_rate, encoder), opened_with=place)
    if is_starter and (beside := starter.FILE.with_suffix(".json")).exists():
        return replace(model, operating_point=read_json(beside))  # the file itself may never change
    return model


def _open(path: Path, family: str | None, sample_rate: int | None, encoder: Function | None) -> Pipeline:
    if is_onnx(path):
        from bese.storage.onnx_files import read_graph

        graph = Graph(read_graph(path), str(path))
        foreign = ForeignEncoder(graph, graph.features(family, sample_rate), str(path))
        return _unadapted(foreign, graph.model.SerializeToString())
    if family is not None or sample_rate is not None:
        raise BeseError(f"{path}: is a BESE model, which knows its features. Give no family and no sample rate.")
    from bese.storage import torch_files

    try:
        return _from_content(torch_files.load(path, FORMAT, VERSION), path, encoder)
    except (KeyError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise BeseError(
            f"{path}: does not describe a model that this release can build ({str(error)[:200]}). "
            "Upgrade BESE, or copy the file again."
        ) from None


def wrap_callable(function: Function, family: str | None, sample_rate: int | None) -> Pipeline:
    given = {"family": family or "waveform", "sample_rate": sample_rate or 16000}
    encoder = _calling(function, parse_settings(FamilySettings, given, "bese.load"))
    # Rounding differs from one machine to the next, but hardly ever which of two values is the greater.
    return _unadapted(encoder, (np.diff(encoder.probe) > 0).tobytes())


def save_model(model: Pipeline, path: Path) -> None:
    from bese.storage import torch_files

    content = model.encoder.content()
    if "base" in content and model.adapter is None:
        content = content["base"]
    else:
        adapter = None if model.adapter is None else vars(model.adapter)
        content = {"format": FORMAT, "version": VERSION, **content, "adapter": adapter}
        content["base_fingerprint"] = model.base_fingerprint
    torch_files.save(path, torch_files.with_tensors(content | _records(model)))


def model_facts(model: Pipeline) -> dict[str, Any]:
    """For `bese info`."""
    header, own = {"format": FORMAT, "version": VERSION, "adapted": model.adapter is not None}, model.encoder.facts()
    facts = own if "foreign" not in own and model.adapter is None else header | own | header
    return facts | _records(model) | {"dim": model.encoder.dim}


def _records(model: Pipeline) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ("fingerprint", "training", "calibration", "operating_point")}


def _unadapted(encoder: ForeignEncoder, identity: bytes) -> Pipeline:
    base = fingerprint_of(json.dumps(encoder.settings.plain()).encode(), identity)
    return Pipeline(encoder, fingerprint_of(base.encode()), base)


def _calling(function: Function, settings: FamilySettings) -> ForeignEncoder:
    from bese.model.callables import CallableRunner

    return ForeignEncoder(CallableRunner(function), settings, "The encoder")


def _from_content(content: dict[str, Any], source: Path, function: Function | None) -> Pipeline:
    encoder: Encoder
    fingerprint = content["fingerprint"]
    if "foreign" in content:
        encoder = _foreign(content["foreign"], source, function)
    else:
        from bese.model.trained import TrainedEncoder
        from bese.storage.model_file import ModelFile

        file = ModelFile.from_content(content.get("base", content), source)
        encoder, fingerprint = TrainedEncoder(file.network, str(source)), fingerprint or file.fingerprint
    adapter = None
    if content.get("adapter") is not None:
        adapter = Adapter(**{name: tensor.numpy() for name, tensor in content["adapter"].items()})
        if adapter.axes.shape != (encoder.dim, encoder.dim):
            raise ValueError("its adapter does not fit its encoder")
    base, decisions = content.get("base_fingerprint", fingerprint), content.get("operating_point")
    return Pipeline(encoder, fingerprint, base, adapter, content["training"], content["calibration"], decisions)


def _foreign(content: dict[str, Any], source: Path, function: Function | None) -> ForeignEncoder:
    settings, probe = parse_settings(FamilySettings, content["front_end"], source), content["probe"].numpy().copy()
    if function is not None:
        encoder = _calling(function, settings)
        if encoder.probe.shape != probe.shape or cosine(encoder.probe, probe) < SAME_ENCODER_COSINE:
            raise BeseError(f"{source}: was made with another encoder than the one given. Give that one.")
        return encoder
    if content["graph"] is None:
        raise BeseError(
            f"{source}: does not hold its encoder, which could not be turned into a graph. "
            "Open it from Python, with bese.load(path, encoder=...)."
        )
    from bese.storage.onnx_files import parse_graph

    graph = Graph(parse_graph(content["graph"].numpy().tobytes(), source), str(source))
    return ForeignEncoder(graph, settings, str(source), probe)
