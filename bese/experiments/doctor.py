"""A rehearsal of front-end training: whether it works on this machine, and what it will take."""

import math
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import torch

from bese.clips.clips import UnpackedClips
from bese.cores import usable_cores
from bese.errors import BeseError
from bese.files import write_lines
from bese.hardware.drivers import nvidia_driver
from bese.training.checks import check_machine, run_bytes
from bese.training.disk import free_bytes
from bese.training.em_trainer import EmTrainer
from bese.training.frame_cache import CachedCorpus
from bese.training.stepper import Stepper
from bese.training.timing import Timing, time_steps
from bese.training.trainer import Trainer
from bese.training.world import local_ranks

STAND_IN_SECONDS, STAND_IN_RATE = 8, 16000
PACKED_BYTES_PER_SAMPLE = 2
SPARE_LOADING = 1.5  # for the copy to shared memory, and for batches that are slower than the mean


def write_stand_in_data(folder: Path, utterances: int) -> None:
    """A data dir of one file of noise under many names. A step costs the same whatever it hears."""
    noise = np.random.default_rng(0).normal(0, 0.05, STAND_IN_SECONDS * STAND_IN_RATE)
    soundfile.write(folder / "noise.wav", noise, STAND_IN_RATE)
    keys = [f"u{number:07}" for number in range(utterances)]
    write_lines(folder / "wav.scp", (f"{key} {folder / 'noise.wav'}" for key in keys))
    write_lines(folder / "utt2dur", (f"{key} {STAND_IN_SECONDS}" for key in keys))
    write_lines(folder / "utt2spk", (f"{key} s{number // 2}" for number, key in enumerate(keys)))


def examine(trainer: Trainer | EmTrainer, steps: int, real_data: bool) -> Iterator[tuple[str, str]]:
    """Findings as they are made, each with its subject. A fault is a BeseError. Nothing is written."""
    if isinstance(trainer, EmTrainer):
        raise BeseError("The doctor rehearses gradient steps, and an i-vector takes none. Give it another conf.")
    world, batches, conf = trainer.world, trainer.batches, trainer.conf
    yield "Device", _describe_device(world.device, world.size)
    if isinstance(batches.corpus, CachedCorpus):
        batches.corpus.speech.rehearsing = True
    needed = run_bytes(trainer.objective, conf)
    found = check_machine(trainer.folder, batches, compare=True)
    yield "Collectives", f"a sum over {world.size} ranks is right" if world.size > 1 else "none, with one rank"
    if found is None:
        yield "Against the CPU", "nothing to compare: this is the CPU"
    else:
        sizes = f"features {found.features:.1e}, loss {found.loss:.1e}, gradient {found.gradient:.1e}"
        yield "Against the CPU", f"agrees (differences: {sizes})"

    stepper = Stepper(trainer.objective, conf, world)
    timing = time_steps(batches, stepper, steps)
    precision, pairs = str(stepper.precision).removeprefix("torch."), conf.train.batch_size
    # In float16 the first steps overflow by design, until the loss's scale has come down.
    if not timing.finite_steps and stepper.precision != torch.float16:
        raise BeseError(f"No step in {precision} had a finite loss and gradient. Set run.precision to float32.")
    yield "Steps", f"{timing.finite_steps} of {timing.steps} finite: {conf.objective.type}, {pairs} pairs, {precision}"
    yield "Peak memory", _describe_memory(world.device, max(world.collect(_peak_bytes(world.device))))
    alone = f"loader alone {pairs / timing.loader:,.0f}, device alone {pairs / timing.device:,.0f}"
    yield "Speed", f"{pairs / timing.together:,.0f} pairs/s ({alone})"
    yield "Limit", describe_limit(timing, batches.loader.workers, batches.loader.piping)
    yield "Workers", describe_workers(timing, batches.loader.workers, world.device)
    if real_data or conf.train.steps is not None:
        time = describe_duration(trainer.total * timing.together)
        yield "Expected time", f"{time} for {trainer.total:,} steps, without validation and clustering"
    else:
        yield "Expected time", f"{describe_duration(1e6 / pairs * timing.together)} an epoch of a million utterances"
    yield "Expected disk", _describe_disk(trainer, needed, real_data)


def describe_limit(timing: Timing, workers: int, piping: bool) -> str:
    if timing.loader <= timing.device:
        return "the device"
    cure = "Enlarge /dev/shm" if piping else "Pack the data on a local disk, give the job more cores, raise run.workers"
    return f"the loader, with {workers} workers a rank. {cure}"


def describe_workers(timing: Timing, workers: int, device: torch.device) -> str:
    if device.type == "cpu":
        return f"none needed on a CPU; one core loads {timing.device / timing.host:,.1f} times what the network takes"
    needed = math.ceil(SPARE_LOADING * timing.host / timing.device)
    cores = f"this job has {usable_cores() // local_ranks()} cores for each"
    return f"{needed} needed to keep each GPU busy; run.workers is {workers}, and {cores}"


def describe_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} seconds"


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def _describe_device(device: torch.device, ranks: int) -> str:
    if device.type != "cuda":
        return f"{ranks} x {device.type}, {torch.get_num_threads()} threads each; torch {torch.__version__}"
    software = f"torch {torch.__version__}, CUDA {torch.version.cuda}, driver {nvidia_driver()}"
    return f"{ranks} x {torch.cuda.get_device_name(device)}; {software}"


def _peak_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _describe_memory(device: torch.device, peak: int) -> str:
    if device.type != "cuda":
        return f"{_size(peak)} a rank"
    return f"{_size(peak)} of each GPU's {_size(torch.cuda.get_device_properties(device).total_memory)}"


def _describe_disk(trainer: Trainer, needed: int, real_data: bool) -> str:
    corpus, text = trainer.batches.corpus, f"{_size(needed)} of checkpoints and model"
    if isinstance(corpus, CachedCorpus):
        text += f", {_size(len(corpus.speech) * corpus.clip_bytes)} of frames, whose computing is not timed here"
    loose = [each for each in (corpus.speech, corpus.noise, corpus.rirs) if isinstance(each, UnpackedClips)]
    if loose and real_data:
        text += f", and {_size(PACKED_BYTES_PER_SAMPLE * sum(int(each.lengths.sum()) for each in loose))} if packed"
    free = free_bytes(trainer.folder)
    return text if free is None else f"{text}; {_size(free)} free at {trainer.folder}"
