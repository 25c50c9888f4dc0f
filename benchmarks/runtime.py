"""Times BESE beside sherpa-onnx with one ONNX encoder, on one core. See docs/background/results/runtime.md.

Usage: python benchmarks/runtime.py ENCODER.onnx AUDIO_DIR [--rounds 5]
ENCODER is one of 3D-Speaker's, and AUDIO_DIR holds 16 kHz FLAC files. It needs `pip install sherpa-onnx`.
Each round has new processes, which take turns every few clips, so that a slow spell of the machine hits all.
"""

import argparse
import json
import os
import sys
import tempfile
from itertools import islice
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
import onnx
import soundfile

CLIPS, CLIPS_A_TURN, SECONDS, RATE = 66, 3, 3, 16000
SHERPA = """
import sherpa_onnx, soundfile
extractor = sherpa_onnx.SpeakerEmbeddingExtractor(sherpa_onnx.SpeakerEmbeddingExtractorConfig(model, num_threads=1))

def embed(file):
    samples, rate = soundfile.read(file, dtype="float32")
    stream = extractor.create_stream()
    stream.accept_waveform(rate, samples)
    stream.input_finished()
    return extractor.compute(stream)

def embed_all(files):
    return [embed(file) for file in files]
"""
BESE = """
import bese
embed_all = bese.load(model).embed_many
"""
# The floor for anything that runs this graph as it is: no audio is read, and no features are computed.
GRAPH_ALONE = """
import numpy, onnxruntime
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession(model, options)
inputs = {session.get_inputs()[0].name: numpy.random.normal(size=(1, 298, 80)).astype("float32")}

def embed_all(files):
    return [session.run(None, inputs) for _ in files]
"""
MEASURED = """
import sys, time
model, *files = sys.argv[1:]
{}
embed_all(files)
first = time.process_time()
print(flush=True)
for line in sys.stdin:
    embed_all(line.strip().split("\\t"))
    print(flush=True)
many = time.process_time() - first
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print([first, peak / 1024, many])
"""
ROWS = ("Start, load and embed a first pair, CPU s", "Peak memory, MB", f"{CLIPS} clips of {SECONDS} s, CPU s")


def write_clips(audio: Path, folder: Path) -> list[Path]:
    long_enough = (file for file in sorted(audio.rglob("*.flac"))[::10] if soundfile.info(file).duration > SECONDS)
    for number, file in enumerate(islice(long_enough, CLIPS)):
        soundfile.write(folder / f"{number:02}.wav", soundfile.read(file, SECONDS * RATE)[0], RATE)
    return sorted(folder.iterdir())


def with_metadata(source: Path, path: Path) -> Path:
    """sherpa-onnx opens no graph without it."""
    model = onnx.load(source)
    dim = model.graph.output[0].type.tensor_type.shape.dim[-1].dim_value
    stated = {"framework": "3d-speaker", "language": "any", "feature_normalize_type": "global-mean"}
    numbers = {"sample_rate": RATE, "output_dim": dim, "normalize_samples": 1}
    onnx.helper.set_model_props(model, stated | {key: str(value) for key, value in numbers.items()})
    onnx.save(model, path)
    return path


def measure(setups: tuple[str, ...], model: Path, clips: list[Path]) -> list[list[float]]:
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    children = []
    for setup in setups:
        command = [sys.executable, "-c", MEASURED.format(setup), model, *clips[:2]]
        children.append(Popen(command, env=os.environ | one_thread, stdin=PIPE, stdout=PIPE, text=True))
        children[-1].stdout.readline()
    for at in range(0, CLIPS, CLIPS_A_TURN):
        for child in children:
            print(*clips[at : at + CLIPS_A_TURN], sep="\t", file=child.stdin, flush=True)
            child.stdout.readline()
    return [json.loads(child.communicate()[0]) for child in children]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("audio", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        clips = write_clips(args.audio, Path(folder))
        if len(clips) < CLIPS:
            sys.exit(f"{args.audio}: has too few long FLAC files. Give LibriSpeech's test-clean.")
        model = with_metadata(args.model, Path(folder, "encoder.onnx"))
        contenders = GRAPH_ALONE, SHERPA, BESE
        rounds = np.array([measure(contenders, model, clips) for _ in range(args.rounds)])
    print("| | The graph alone | sherpa-onnx | BESE | Ratio [least, most] |\n|---|---|---|---|---|")
    for title, (alone, theirs, ours) in zip(ROWS, rounds.T, strict=True):
        ratios = ours / theirs
        spread = f"{np.median(ratios):.2f} [{ratios.min():.2f}, {ratios.max():.2f}]"
        print(f"| {title} | {np.median(alone):.3g} | {np.median(theirs):.3g} | {np.median(ours):.3g} | {spread} |")


if __name__ == "__main__":
    main()
