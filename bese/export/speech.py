"""The rules of ``bese.speech.selection`` as ONNX nodes, in front of a graph that takes a waveform."""

import math

import numpy as np
import onnx
from onnx import helper

from bese.audio import silence
from bese.export.builder import Builder
from bese.features.options import FbankOptions
from bese.features.stored import shortest_samples
from bese.speech import selection, silero
from bese.speech.energy import X_VECTOR_OPTIONS
from bese.storage.export_file import NETWORK_PREFIX


def _sound(op: Builder, samples: str, options: FbankOptions) -> str:
    run = round(silence.SHORTEST_SILENCE_SECONDS * options.sample_frequency)
    peak, later = op("ReduceMax", op("Abs", samples)), op.part(samples, 1)
    low = op("LessOrEqual", op("Abs", later), op("Mul", peak, silence.HIGHEST_LEVEL))
    still = op("LessOrEqual", op("Abs", op("Sub", later, op.part(samples, 0, -1))), op("Mul", peak, silence.FLAT_STEP))
    starts = op("Equal", op.window_counts(op("And", low, still), run - 1, 0, 0), run - 1)
    kept = op("Equal", op.window_counts(starts, run, run - 1, run - 1), 0)
    return op("Compress", samples, op("Or", kept, op("Less", op.count(kept), shortest_samples(options))))


def _energy_flags(op: Builder, sound: str, options: FbankOptions) -> str:
    window, shift, length, rule = options.window_samples, options.shift_samples, op("Size", sound), X_VECTOR_OPTIONS
    before, spare = (0, shift - window) if options.snip_edges else (window // 2 - shift // 2, shift // 2)
    places = op.frame_places(op("Div", op("Add", length, spare), shift), shift, range(-before, window - before))
    frames = op("Mul", op("Gather", sound, op.mirrored(places, length)), 32768.0)
    if options.remove_dc_offset:
        frames = op("Sub", frames, op("ReduceMean", frames, [1]))
    energies = op("Log", op("Max", op("ReduceSumSquare", frames, [1], keepdims=0), np.finfo(np.float32).eps))
    cutoff = op("Add", op("Mul", op("ReduceMean", energies), rule.vad_energy_mean_scale), rule.vad_energy_threshold)
    loud, context = op("Greater", energies, cutoff), rule.vad_frames_context
    some, every = (
        op.real(op.window_counts(flags, 2 * context + 1, context, context)) for flags in (loud, op("Equal", loud, loud))
    )
    return op("GreaterOrEqual", some, op("Mul", every, rule.vad_proportion_threshold))


def _at_silero_rate(op: Builder, sound: str, rate: int) -> str:
    """As scipy's resample_poly."""
    from scipy.signal import firwin

    up, down = (each // math.gcd(rate, silero.RATE) for each in (silero.RATE, rate))
    half = 10 * max(up, down)
    taps = up * firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", 5.0))
    raised = op("Reshape", op("ConvTranspose", op("Reshape", sound, [1, 1, -1]), taps[None, None], strides=[up]), [-1])
    return op("Slice", raised, [half], [up - 1 - half], [0], [down])


def _silero_probabilities(op: Builder, sound: str, rate: int, opset: int) -> str:
    sound = sound if rate == silero.RATE else _at_silero_rate(op, sound, rate)
    chunks = op("Div", op("Add", op("Size", sound), silero.CHUNK - 1), silero.CHUNK)
    places = op.frame_places(chunks, silero.CHUNK, range(silero.CONTEXT + silero.CHUNK))
    windows = op("Gather", op("Pad", sound, [silero.CONTEXT, silero.CHUNK]), places)
    loudest = op("Sqrt", op("ReduceMax", op("ReduceMean", op("Mul", windows, windows), [1])))
    gain = op("Max", op("Div", silero.LOUDEST_RMS, op("Max", loudest, silero.LOUDEST_RMS / silero.MOST_GAIN)), 1.0)
    graph = onnx.version_converter.convert_version(onnx.load(silero.graph_path()), opset).graph
    state = np.zeros((1, 1, 128))
    return op.inline(graph, "silero/", op("Mul", windows, gain), state, state)[0]


def _speech(op: Builder, sound: str, options: FbankOptions, detector: selection.Detector, opset: int) -> str:
    rate, places = options.sample_frequency, op.places(op("Size", sound))
    if detector == "energy":
        sure = heard = _energy_flags(op, sound, options)
        owners, seconds = op("Div", places, options.shift_samples), options.shift_samples / rate
    else:
        probabilities, margin = _silero_probabilities(op, sound, rate, opset), selection.MARGIN_CHUNKS
        sure, likely = (op("Greater", probabilities, least) for least in (selection.SURE, selection.LIKELY))
        heard = op("Greater", op.window_counts(likely, 2 * margin + 1, margin, margin), 0)
        owners, seconds = op("Div", op("Mul", places, silero.RATE), silero.CHUNK * rate), silero.CHUNK / silero.RATE
    kept = op("Gather", op("Pad", op.whole(heard), [0, options.window_samples]), owners)
    too_little = op("Less", op.count(sure), math.ceil(selection.LEAST_SPEECH_SECONDS / seconds - 1e-9))
    if detector in ("pauses", "large_gaps"):
        run = math.floor(selection.LONG_PAUSE_SECONDS / seconds) + 1
        ends = op("Equal", op.window_counts(op("Not", heard), run, run - 1, run - 1), run)
        paused = op.count(op("Greater", op.window_counts(ends, run, 0, 0), 0))
        too_little = op("Or", too_little, op("Less", paused, math.ceil(selection.TOLERATED_PAUSES_SECONDS / seconds)))
    return op("Compress", sound, op("Or", op("Greater", kept, 0), too_little))


def _whole_unless_much_is_cut(op: Builder, samples: str, kept: str, rate: int) -> str:
    length = op("Shape", samples)
    tolerated = op(
        "Min", op("Mul", op.real(length), selection.TOLERATED_SHARE), selection.TOLERATED_PAUSES_SECONDS * rate
    )
    whole = op("Less", op.real(op("Sub", length, op("Shape", kept))), tolerated)
    both = op("Concat", samples, kept, axis=0)
    return op("Slice", both, op("Where", whole, [0], length), op("Where", whole, length, op("Shape", both)))


def listening_to_speech(model: onnx.ModelProto, options: FbankOptions, detector: selection.Detector) -> onnx.ModelProto:
    """``model`` maps [batch, samples] to outputs of [batch, dim]. The result runs it on each row's speech in turn."""
    inner, op = model.graph, Builder()
    opset = next(each.version for each in model.opset_import if each.domain in ("", "ai.onnx"))
    kept = _sound(op, "row", options)
    if detector != "none":
        kept = _speech(op, kept, options, detector, opset)
    if detector == "large_gaps":
        kept = _whole_unless_much_is_cut(op, "row", kept, options.sample_frequency)
    results = [op("Squeeze", each, [0]) for each in op.inline(inner, NETWORK_PREFIX, op("Unsqueeze", kept, [0]))]
    row, *outputs = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None]) for name in ("row", *results))
    body = helper.make_graph(op.nodes, "one recording", [row], outputs, op.constants)
    names = [each.name for each in inner.output]
    scan = helper.make_node("Scan", [inner.input[0].name], names, body=body, num_scan_inputs=1)
    graph = helper.make_graph([scan], "bese", inner.input, inner.output)
    return helper.make_model(
        graph, opset_imports=model.opset_import, ir_version=model.ir_version, functions=model.functions
    )
