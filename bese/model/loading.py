"""Opening and saving a model of any kind. Nothing else needs to know which kind it has."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bese import starter
from bese.errors import BeseError
from bese.features.families import FamilySettings, family_settings
from bese.files import read_json
from bese.model.adapter import Adapter
from bese.model.encoder import Encoder
from bese.model.exported import ExportedEncoder, NetworkDescription
from bese.model.foreign import ForeignEncoder, GraphRunner
from bese.model.graph import Graph
from bese.model.joined import AnyAdapter, JoinedAdapters, JoinedEncoder, under
from bese.model.pipeline import Pipeline, fingerprint_of
from bese.model.recognising import recognised
from bese.model_paths import existing_model, is_onnx, published_features
from bese.scoring.methods import cosine
from bese.settings import parse_settings
from bese.storage import array_files, export_file

log = logging.getLogger(__name__)
# Version 1 is one of our networks alone, as training writes it. Version 2 has an adapter, or an encoder of graphs.
# Version 3 joins several encoders. A model is written in the first version that can hold it.
FORMAT, VERSION, JOINED_VERSION = "bese-model", 2, 3
SAME_ENCODER_COSINE = 0.999
Function = Callable[[Any], Any]
Features = Mapping[str, Any] | None


def open_model(
    path: Path | str,
    family: str | None = None,
    sample_rate: int | None = None,
    encoder: Function | None = None,
    features: Features = None,
) -> Pipeline:
    """Whatever MODEL may be. ``encoder`` is the callable that a model was saved without."""
    name, path, given = Path(path), existing_model(Path(path)), _given(family, sample_rate, features)
    is_starter = path.resolve() == starter.FILE.resolve()
    place = {"path": starter.NAME if is_starter else str(path.absolute()), "family": family, "sample_rate": sample_rate}
    with _needing_torch(path):
        model = _open(path, {**published_features(name), **given}, encoder)
    model = replace(model, opened_with=place | ({"features": dict(features)} if features else {}))
    if is_starter and (beside := starter.FILE.with_suffix(".json")).exists():
        return replace(model, operating_point=read_json(beside))  # the file itself may never change
    return model


def wrap_callable(
    function: Function, family: str | None, sample_rate: int | None, features: Features = None
) -> Pipeline:
    settings = family_settings({"family": "waveform", **_given(family, sample_rate, features)}, "bese.load")
    with _needing_torch("The encoder"):
        encoder = _calling(function, settings)
    # Rounding differs from one machine to the next, but hardly ever which of two values is the greater.
    return _unadapted(encoder, (np.diff(encoder.probe) > 0).tobytes())


def save_model(model: Pipeline, path: Path) -> None:
    content = model.encoder.content()
    has_tensors = any("base" in each for each in (content, *content.get("joined", {}).values()))
    if has_tensors and model.adapter is None:
        content = content["base"]
    else:
        adapter = None if model.adapter is None else model.adapter.arrays()
        content = {**_header(model), **content, "adapter": adapter}
        content["base_fingerprint"] = model.base_fingerprint
    if has_tensors:
        from bese.storage import torch_files

        return torch_files.save(path, torch_files.with_tensors(content | _records(model)))
    array_files.save(path, content | _records(model))


def model_facts(model: Pipeline) -> dict[str, Any]:
    """For `bese info`."""
    header, own = {**_header(model), "adapted": model.adapter is not None}, model.encoder.facts()
    facts = own if "format" in own and model.adapter is None else header | own | header
    return facts | _records(model) | {"dim": model.encoder.dim}


def _header(model: Pipeline) -> dict[str, Any]:
    return {"format": FORMAT, "version": JOINED_VERSION if isinstance(model.encoder, JoinedEncoder) else VERSION}


def _records(model: Pipeline) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ("fingerprint", "training", "calibration", "operating_point")}


def _given(family: str | None, sample_rate: int | None, features: Features) -> dict[str, Any]:
    if not isinstance(features, Mapping | None):
        raise BeseError(f"features is {features!r}. Give a dict, such as {{'window_ms': 20}}.")
    given = {str(key).lower().replace("-", "_"): value for key, value in (features or {}).items()}
    for key, value in (("family", family), ("sample_rate", sample_rate)):
        if value is not None and str(given.setdefault(key, value)).lower() != str(value).lower():
            raise BeseError(f"The {key} is given as both {value} and {given[key]}. Give it once.")
    return {key: value for key, value in given.items() if value is not None}


@contextmanager
def _needing_torch(name: object) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name != "torch":
            raise
        raise BeseError(
            f"{name}: needs torch, which is not installed. Install it, or give an .onnx model: "
            "`bese export` makes one where there is torch."
        ) from None


@contextmanager
def _building(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise BeseError(
            f"{path}: does not describe a model that this release can build ({str(error)[:200]}). "
            "Upgrade BESE, or copy the file again."
        ) from None


def _open(path: Path, given: dict[str, Any], function: Function | None) -> Pipeline:
    if path.is_dir():
        from bese.model.x_vectors import x_vector_encoder

        return _unadapted(*x_vector_encoder(path, given))
    if is_onnx(path):
        return _open_graph(path, given)
    _refuse_settings(path, given)
    content = array_files.load(path, FORMAT, JOINED_VERSION)
    with _building(path):
        return _assembled(_encoder_in(content, path, function), content)


def _refuse_settings(path: Path, given: dict[str, Any]) -> None:
    if given:
        raise BeseError(f"{path}: is a BESE model, which knows its features. Give no {' and no '.join(given)}.")


def _open_graph(path: Path, given: dict[str, Any]) -> Pipeline:
    from bese.storage.onnx_files import read_graph

    whole, name = read_graph(path), str(path)
    with _building(path):
        if (header := export_file.read_header(whole, path)) is not None:
            parts = {key: Graph(export_file.part_of(whole, key, ports), name) for key, ports in header["parts"].items()}
            header |= {"fingerprint": header["model"], "base_fingerprint": header["base_model"]}
            model = _assembled(_encoder_of(header["encoder"], parts, name), header)
            true = {"family": "waveform", "sample_rate": str(model.sample_rate)}
            _refuse_settings(path, {key: value for key, value in given.items() if true.get(key) != str(value).lower()})
            return model
    settings = recognised(whole, graph := Graph(whole, name), given)
    return _unadapted(ForeignEncoder(GraphRunner(graph, settings.output), settings, name), graph.data)


def _unadapted(encoder: ForeignEncoder, identity: bytes) -> Pipeline:
    base = fingerprint_of(json.dumps(encoder.settings.plain()).encode(), identity)
    return Pipeline(encoder, fingerprint_of(base.encode()), base)


def _calling(function: Function, settings: FamilySettings) -> ForeignEncoder:
    from bese.model.callables import CallableRunner

    return ForeignEncoder(CallableRunner(function), settings, "The encoder")


def _assembled(encoder: Encoder, content: dict[str, Any]) -> Pipeline:
    adapter = None if content.get("adapter") is None else _adapter_of(encoder, content["adapter"])
    fingerprint = content["fingerprint"] or encoder.facts()["fingerprint"]
    base, decisions = content.get("base_fingerprint", fingerprint), content.get("operating_point")
    return Pipeline(encoder, fingerprint, base, adapter, content["training"], content["calibration"], decisions)


def _adapter_of(encoder: Encoder, arrays: dict[str, Any]) -> AnyAdapter:
    if isinstance(encoder, JoinedEncoder):
        adapters = [_fitting(each, under(number, arrays)) for number, each in enumerate(encoder.encoders)]
        return JoinedAdapters(adapters, encoder.places)
    return _fitting(encoder, arrays)


def _fitting(encoder: Encoder, arrays: dict[str, Any]) -> Adapter:
    if (adapter := Adapter(**arrays)).axes.shape != (encoder.dim, encoder.dim):
        raise ValueError("its adapter does not fit its encoder")
    return adapter


def _encoder_in(content: dict[str, Any], source: Path, function: Function | None) -> Encoder:
    if (joined := content.get("joined")) is not None:
        return JoinedEncoder(
            [_encoder_in(each, source, function if _lacks_graph(each) else None) for each in joined.values()]
        )
    if (foreign := content.get("foreign")) is not None:
        if function is not None:
            return _given_again(function, foreign, source)
        if _lacks_graph(content):
            raise BeseError(
                f"{source}: does not hold its encoder, which could not be turned into a graph. "
                "Open it from Python, with bese.load(path, encoder=...)."
            )
        return _encoder_of(foreign, {"encoder": _graph_of(foreign["graph"], source)}, str(source))
    if (exported := content.get("exported")) is not None:
        parts = {name: _graph_of(data, source) for name, data in exported["parts"].items()}
        return _encoder_of(exported, parts, str(source))
    from bese.model.trained import TrainedEncoder
    from bese.storage.model_file import ModelFile
    from bese.storage.torch_files import with_tensors

    file = ModelFile.from_content(with_tensors(content.get("base", content)), source)
    return TrainedEncoder(file.network, str(source))


def _lacks_graph(content: dict[str, Any]) -> bool:
    return content.get("foreign") is not None and content["foreign"]["graph"] is None


def _graph_of(array: np.ndarray, source: Path) -> Graph:
    from bese.storage.onnx_files import parse_graph

    return Graph(parse_graph(data := array.tobytes(), source), str(source), data)


def _encoder_of(described: dict[str, Any], parts: dict[str, Graph], name: str) -> Encoder:
    if "joined" in described:
        return JoinedEncoder([_encoder_of(each, under(key, parts), name) for key, each in described["joined"].items()])
    if "network" in described:
        return ExportedEncoder(parse_settings(NetworkDescription, described["network"], name), parts, name)
    settings, probe = family_settings(described["front_end"], name), np.array(described["probe"], np.float32)
    runner = GraphRunner(parts["encoder"], settings.output)
    if settings.time_axis == -2 and runner.signal.shape[1:] == (settings.bands, 0):
        log.warning(f"{name}: feeds its graph transposed, so its answers are poor. Make it again from the .onnx file.")
    return ForeignEncoder(runner, settings, name, probe)


def _given_again(function: Function, foreign: dict[str, Any], source: Path) -> ForeignEncoder:
    encoder, probe = _calling(function, family_settings(foreign["front_end"], source)), foreign["probe"]
    if encoder.probe.shape != probe.shape or cosine(encoder.probe, probe) < SAME_ENCODER_COSINE:
        raise BeseError(f"{source}: was made with another encoder than the one given. Give that one.")
    return encoder
