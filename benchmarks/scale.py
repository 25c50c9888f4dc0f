"""Time and memory at VoxCeleb2's number of files and at a tenth of it, and of scoring a list like VoxCeleb1-E.

Every entry names the same short file, so this measures the tables and not the disk.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile

from bese.files import write_lines
from bese.formats.arks import ark_writer

SIZES = (109_200, 1_092_009)
WORKERS = (0, 2, 8)
# A model that costs next to nothing, so that the loader gets through many utterances.
LOADER_BOUND = (
    "encoder.channels=[2,2,2,2] encoder.blocks=[1,1,1,1] encoder.embedding_dim=8 objective.hidden_dim=8 "
    "objective.projection_dim=8 augment.crop_seconds=0.2 augment.policy=none train.steps=500"
)


def make_data_dir(folder: Path, audio: Path, size: int) -> None:
    speakers = [f"id{number // 182:05}" for number in range(size)]
    ids = [f"{speaker}-{number // 8:011}-{number % 8:05}" for number, speaker in enumerate(speakers)]
    # Padded to the length of a real corpus path.
    write_lines(folder / "wav.scp", (f"{key} {audio.parent}/{'./' * 20}{audio.name}" for key in ids))
    write_lines(folder / "utt2spk", (f"{key} {speaker}" for key, speaker in zip(ids, speakers, strict=True)))
    write_lines(folder / "utt2dur", (f"{key} 4" for key in ids))
    write_lines(folder / "spk2utt", (" ".join([speakers[at], *ids[at : at + 182]]) for at in range(0, size, 182)))


def make_embeddings(folder: Path, count: int = 150_000, trials: int = 580_000) -> None:
    rng = np.random.default_rng(0)
    for name in ("xvector", "variance"):
        with ark_writer(folder / f"{name}.ark", folder / f"{name}.scp") as write:
            for number in range(count):
                write(f"u{number:06}", rng.random(2048, np.float32) + 0.5)
    write_lines(folder / "trials", (f"u{a:06} u{b:06}" for a, b in rng.integers(count, size=(trials, 2)).tolist()))


def in_child(make: Callable[..., None], *arguments: object) -> None:
    """A process's peak memory starts from its parent's, so this one must stay small."""
    child = multiprocessing.Process(target=make, args=arguments)
    child.start()
    child.join()


def measure(*arguments: object) -> str:
    began = time.perf_counter()
    command = [sys.executable, "-m", "bese", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return f"{time.perf_counter() - began:.0f} s, {usage.ru_maxrss / 2**20:.2f} GiB"


def memory_with_workers(data: Path, workers: int) -> str:
    """Over all its processes, counting a shared page once: after the first fifth of the steps, and near the end."""
    exp = data.with_name(f"workers{workers}")
    settings = [f"--set={each}" for each in (*LOADER_BOUND.split(), f"run.workers={workers}", "run.log_steps=50")]
    command = [sys.executable, "-m", "bese", "train-front", str(data), str(exp), *settings]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1"}  # leaves the other cores to the workers
    process, sizes = psutil.Popen(command, stderr=subprocess.DEVNULL, env=one_thread), {}
    while process.poll() is None:
        with suppress(psutil.Error, FileNotFoundError):
            logged = (exp / "history.jsonl").read_text().count("\n")
            if logged not in sizes:
                sizes[logged] = sum(each.memory_full_info().pss for each in (process, *process.children()))
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    return f"{sizes[2] / 2**30:.2f} to {sizes[9] / 2**30:.2f} GiB"


def main() -> None:
    memory = ["| Entries | " + " | ".join(f"{count} workers" for count in WORKERS) + " |", "|---|---|---|---|"]
    print("| Entries | Validate | Split into 40 | Start training and take a step |\n|---|---|---|---|")
    for size in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            audio, data = Path(scratch, "a.wav"), Path(scratch, "data")
            soundfile.write(audio, np.random.default_rng(0).uniform(-0.1, 0.1, 64000), 16000)
            in_child(make_data_dir, data, audio, size)
            training = ["--set=train.steps=1", "--set=train.batch_size=4"]
            cells = [
                measure("data", "validate", data),
                measure("data", "split", data, 40),
                measure("train-front", data, Path(scratch, "exp"), *training),
            ]
            print(f"| {size:,} | {' | '.join(cells)} |", flush=True)
            memory.append(f"| {size:,} | {' | '.join(memory_with_workers(data, count) for count in WORKERS)} |")
    print("", *memory, "", sep="\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        in_child(make_embeddings, Path(scratch))
        cost = measure("score", scratch, f"{scratch}/trials", f"{scratch}/scores", "--method=mls")
        print(f"MLS of 580,000 trials among 150,000 utterances, 2,048 dimensions: {cost}")


if __name__ == "__main__":
    main()
