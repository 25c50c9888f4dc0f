"""BESE's side of each race, at the paper's settings, through the code that the commands run."""

import itertools
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import soundfile
import torch
from to_eer import Learner
from workload import BATCH, UTTERANCES, Work, Workload

from bese.augment.corpus import Sources
from bese.augment.waveform import distort
from bese.cli.main import build_parser
from bese.conf_files import read_conf
from bese.features.options import FbankOptions
from bese.hardware import keep_freed_memory
from bese.networks.estimator import EstimatorSettings
from bese.networks.fbank import Fbank
from bese.networks.network import SpeakerNetwork
from bese.networks.resnet import ResNetSettings
from bese.storage.model_file import ModelFile
from bese.training.conf import FrontConf
from bese.training.optimisers import learning_rate
from bese.training.stages import front_trainer
from bese.training.stepper import Stepper
from bese.training.trainer import Trainer
from bese.training.world import World

PAPER = {"train": {"batch_size": BATCH}}
LEARNING_CONF = Path(__file__).resolve().parents[1] / "egs/librispeech/conf/baselines/aprot.yaml"


def _trainer(workload: Workload, values: dict[str, Any]) -> Trainer:
    keep_freed_memory()
    conf = FrontConf.model_validate(values)
    sources = Sources(*(workload.root / "packs" / name for name in ("speech", "noise", "rirs")))
    return front_trainer(workload.root / "exp", conf, FbankOptions(), sources, World(torch.device("cpu")))


def loader(workload: Workload, on_device_too: bool = True) -> Work:
    crops, steps = _trainer(workload, PAPER).batches.crops, itertools.count()

    def work() -> float:
        # Five passes, so that a round takes about as long as the peer's.
        for step in itertools.islice(steps, 5 * UTTERANCES // BATCH):
            batch = crops[step]
            assert not isinstance(batch, Exception)
            for view in batch.views if on_device_too else ():
                distort(view, crops.corpus.channels)
        return 5 * UTTERANCES

    return work


def host_side(workload: Workload) -> Work:
    """All that is left to the CPU when a GPU distorts: reading crops, mixing noise and drawing rooms."""
    return loader(workload, on_device_too=False)


def step(workload: Workload, precision: str = "bfloat16") -> Work:
    """Ours includes reading and augmenting the batch; the peer is handed one."""
    trainer = _trainer(workload, PAPER | {"run": {"precision": precision}})
    stepper, batches = Stepper(trainer.objective, trainer.conf, trainer.world), trainer.batches.between(0, 1000)
    return lambda: BATCH * (stepper.step(next(batches), 1e-3, 0) is not None)


def step_in_float32(workload: Workload) -> Work:
    return step(workload, "float32")


def aprot(workload: Workload) -> Learner:
    trainer = _trainer(workload, read_conf(LEARNING_CONF))
    stepper, batches = Stepper(trainer.objective, trainer.conf, trainer.world), trainer.batches
    encoder, features = trainer.objective.network.encoder, Fbank(batches.corpus.fbank)

    def steps() -> Iterator[object]:
        for number, batch in enumerate(batches.between(0, trainer.total)):
            encoder.train()
            rate = learning_rate(trainer.conf.train, number, batches.steps_per_epoch, trainer.total)
            yield stepper.step(batch, rate, number / trainer.total)

    return Learner(steps(), lambda samples: encoder.eval()(features(samples)).embedding)


def fbank(workload: Workload) -> Work:
    keep_freed_memory()
    module = Fbank(FbankOptions())
    audio = [torch.from_numpy(soundfile.read(path, dtype="float32")[0])[None] for path in workload.speech()]
    return lambda: sum(module(each).shape[1] for each in audio) / 100


def extract(workload: Workload) -> Work:
    """The whole command after its imports: loading the model, variances, and writing arks."""
    torch.set_num_threads(1)
    logging.disable(logging.INFO)
    model, out = workload.root / "model.pt", workload.root / "embeddings"
    ModelFile(SpeakerNetwork(FbankOptions(), ResNetSettings(), EstimatorSettings())).save(model)
    args = build_parser().parse_args(["extract", str(model), str(workload.root / "data/speech"), str(out), "--nj=2"])
    seconds = sum(soundfile.info(path).duration for path in workload.speech())

    def work() -> float:
        shutil.rmtree(out, ignore_errors=True)
        args.run(args)
        return seconds

    return work
