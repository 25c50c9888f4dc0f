"""What another toolkit's graph takes and gives. The user outranks its metadata, and that its names and shapes."""

import logging
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bese.errors import BeseError
from bese.features.families import FAMILIES, SETTINGS, FamilySettings, family_named, family_settings
from bese.model.foreign import EMBEDDING_NAMES, signal_and_length, usual_output
from bese.model.graph import Graph, Port

if TYPE_CHECKING:
    import onnx

log = logging.getLogger(__name__)
FAMILY_OF_INPUT = {"feats": "wespeaker", "feature": "3d-speaker", "audio_signal": "nemo"}
# sherpa-onnx's keys and words.
METADATA_KEYS = {"sample_rate": "sample_rate", "feat_dim": "bands"}
MEL_METADATA_KEYS = {
    "window_size_ms": "window_ms",
    "window_stride_ms": "shift_ms",
    "window_type": "window",
    "feature_normalize_type": "normalise",
}
METADATA_WORDS = {"hanning": "hann", "global-mean": "mean", "per_feature": "mean_deviation", "all_features": "overall"}
NO_NORMALISING = ("", "na", "none", "null", "false")
USUAL_BANDS, MOST_BANDS = (23, 24, 30, 40, 60, 64, 72, 80, 96, 112, 128), 256
# WeSpeaker publishes these only for NIST SRE's telephone speech.
TELEPHONE_BANDS, TELEPHONE_RATE = (40, 64), 8000
USUAL_DIMS = (128, 192, 256, 512)
CLASSIFYING = re.compile("logit|prob|class|score|posterior|pred|softmax", re.IGNORECASE)


def recognised(model: "onnx.ModelProto", graph: Graph, given: Mapping[str, Any]) -> FamilySettings:
    """Says in one line what was guessed. That is a warning if the graph is not as its toolkit usually writes it."""
    return _Recognition(model, graph, given).settings()


class _Recognition:
    def __init__(self, model: "onnx.ModelProto", graph: Graph, given: Mapping[str, Any]) -> None:
        self.model, self.graph, self.given = model, graph, given
        self.signal, self.length = signal_and_length(graph)
        self.framework = graph.metadata.get("framework", "").lower()
        self.stated_family = self.framework if self.framework in FAMILIES else FAMILY_OF_INPUT.get(self.signal.name)
        self.doubts: list[str] = []

    def settings(self) -> FamilySettings:
        family = self._family()
        values = {**self._metadata(family), **({} if family == "waveform" else self._axes(family)), **self.given}
        guessed = "sample_rate" not in values or not ("family" in self.given or self.framework in FAMILIES)
        if "sample_rate" not in values and family == "wespeaker" and values.get("bands") in TELEPHONE_BANDS:
            values["sample_rate"] = TELEPHONE_RATE
            self.doubts.append(f"{values['bands']} bands suggest a telephone model")
        output = self._output()
        values |= {"family": family, "output": None if output == usual_output(self.graph) else output}
        settings = family_settings(values, self.graph.source)
        if self.doubts or (guessed and "format" not in self.graph.metadata):  # an export of ours states all
            why = f" ({'; '.join(self.doubts)})" if self.doubts else ""
            log.log(
                logging.WARNING if self.doubts else logging.INFO,
                f"{self.graph.source}: taken for a {family} model at {settings.sample_rate} Hz, with the output "
                f"{output!r}{why}. If that is wrong, give --family, --sample-rate or --features.",
            )
        return settings

    def _refusal(self, cause: str) -> BeseError:
        return BeseError(f"{self.graph.source}: {cause}")

    def _family(self) -> str:
        shape, name = self.signal.shape, self.signal.name
        if len(shape) > 3 or (len(shape) == 2 and 1 < shape[1] <= MOST_BANDS):
            raise self._refusal(
                f"its input's shape {shape} is neither a waveform nor a batch of features. "
                "Export it with the shape [batch, frames, bands]."
            )
        takes_waveform = len(shape) < 3 or shape[1] == 1
        if "family" in self.given:
            family = family_named(self.given["family"], self.graph.source)
            if shape and takes_waveform != (family == "waveform"):
                raise self._refusal(f"its input's shape {shape} does not fit a {family} model. Check --family.")
            if not takes_waveform and self.framework in FAMILIES and family != self.framework:
                self.doubts.append(f"its metadata says {self.framework}")
            return family
        if takes_waveform and (shape or self.stated_family is None):
            return "waveform"
        if self.framework and self.framework not in FAMILIES:
            self.doubts.append(f"BESE does not know the features of its framework, {self.framework!r}")
        if self.stated_family is None and name == "x":
            self.doubts.append("both WeSpeaker and 3D-Speaker call an input 'x'")
            return "wespeaker" if usual_output(self.graph) == "embs" else "3d-speaker"
        if self.stated_family is None:
            unknown = f", and its framework {self.framework!r} is unknown" if self.framework else ""
            raise self._refusal(
                f"nothing says which features its input {name!r} takes{unknown}. "
                f"Name the toolkit that trained it with --family: {', '.join(FAMILIES)}."
            )
        return self.stated_family

    def _metadata(self, family: str) -> dict[str, Any]:
        metadata, keys = self.graph.metadata, METADATA_KEYS | ({} if family == "waveform" else MEL_METADATA_KEYS)
        if self.framework in FAMILIES and family != self.framework:  # the user overrules it
            keys = METADATA_KEYS
        values = {name: metadata[key].lower() for key, name in keys.items() if key in metadata}
        if family == "nemo" and values.get("normalise") in NO_NORMALISING:
            values["normalise"] = "none"
        stated = values.get("sample_rate")
        if stated and str(self.given.get("sample_rate", stated)) != stated:
            self.doubts.append(f"its metadata says {stated} Hz")
        words = {name: METADATA_WORDS.get(value, value) for name, value in values.items() if value}
        return words | ({"bands": int(words["bands"])} if words.get("bands", "").isdecimal() else {})

    def _axes(self, family: str) -> dict[str, Any]:
        """The layout and the number of bands, as far as the input's shape tells them."""
        _, first, last = self.signal.shape or (0, 0, 0)
        sizes, usual = {"frames_first": last, "bands_first": first}, _layout(family)
        wanted = str(self.given.get("bands", self.graph.metadata.get("feat_dim", 80)))

        def fit(layout: str) -> tuple[bool, ...]:
            size = sizes[layout]
            return size in USUAL_BANDS or str(size) == wanted, 0 < size <= MOST_BANDS, layout == usual

        layout = str(self.given.get("layout", max(sizes, key=fit))).lower()
        bands = sizes.get(layout, 0)
        own = self.stated_family or ("nemo" if self.length is not None and self.length.dtype.kind == "i" else family)
        is_anothers = own != "waveform" and _layout(own) != usual and (layout != usual or not bands)
        if "layout" not in self.given and is_anothers:
            raise self._refusal(
                f"its input {self.signal.name!r} of shape {self.signal.shape} is a {own} model's, and does not fit "
                f"a {family} model. Check --family, or insist with --features layout={_layout(own)}."
            )
        if "layout" not in self.given and layout != usual:
            self.doubts.append(f"its input is transposed, so layout={layout}")
        on_other_axis = layout in sizes and not bands and str(first + last) == wanted
        if on_other_axis or (bands and "bands" in self.given and str(bands) != wanted):
            raise self._refusal(
                f"its input's shape {self.signal.shape} does not fit {wanted} bands with layout={layout}. "
                "Check --features."
            )
        return {"layout": layout, **({"bands": bands} if bands else {})}

    def _output(self) -> str:
        ports, names = self.graph.outputs, [port.name for port in self.graph.outputs]
        if (given := self.given.get("output")) is not None:
            if given not in names:
                raise self._refusal(f"has no output {given!r}. Give one of {', '.join(names)}.")
            return given
        if len(set(names) - {"logits"}) < 2 or usual_output(self.graph) in EMBEDDING_NAMES:
            return usual_output(self.graph)
        makers = {name: node for node in self.model.graph.node for name in node.output}
        sizes = {port.name: port.shape[-1] if port.shape else 0 for port in ports}
        vectors = {port.name for port in ports if sizes[port.name] != 1 and set(port.shape[1:-1]) <= {1}}

        def likeness(port: Port) -> tuple[Any, ...]:
            """To an embedding. A classifier is computed from one, and mostly has more classes than that has values."""
            size, maker = sizes[port.name], getattr(makers.get(port.name), "op_type", "")
            named = not CLASSIFYING.search(f"{port.name} {maker}"), "emb" in port.name.lower()
            before = [sizes[name] for name in _sources(port.name, makers) & vectors]
            return port.name in vectors, *named, size in USUAL_DIMS, all(each == size != 0 for each in before), -size

        output = max(ports, key=likeness).name
        self.doubts.append(f"its other outputs are {', '.join(repr(name) for name in names if name != output)}")
        return output


def _layout(family: str) -> str:
    return SETTINGS[family].model_fields["layout"].default


def _sources(name: str, makers: Mapping[str, "onnx.NodeProto"]) -> set[str]:
    """The values that this one is computed from."""
    found, waiting = set[str](), [name]
    while waiting:
        if (node := makers.get(waiting.pop())) is not None:
            waiting += (new := set(node.input) - found)
            found |= new
    return found
