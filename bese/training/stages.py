"""The two trainings: which network, objective and batches the trainer gets."""

import hashlib
from pathlib import Path

import torch

from bese.augment.corpus import Corpus, Sources
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.models.network import SpeakerNetwork
from bese.objectives.mls import Mls
from bese.objectives.registry import OBJECTIVES
from bese.settings import parse_settings
from bese.storage.model_file import ModelFile
from bese.training.batches import Batches
from bese.training.conf import BackConf, Conf, FrontConf
from bese.training.encoded import EncodedBatches
from bese.training.trainer import Trainer
from bese.training.world import World


def _labels(batches: Batches) -> dict[str, str]:
    """Fingerprints of the tables that sort the noise into kinds and, in supervised training, the speech."""
    noise, crops = batches.corpus.noise, batches.crops
    tables = {} if noise is None else {"utt2category": noise.categories}
    if crops.by_speaker and crops.groups is not None:
        tables["utt2spk"] = crops.groups.labels
    return {name: hashlib.sha256(table.astype("<i8").tobytes()).hexdigest()[:16] for name, table in tables.items()}


def _corpus_for(trained: SpeakerNetwork, sources: Sources, conf: Conf) -> Corpus:
    corpus = Corpus(sources, trained.fbank, conf.augment, trained.encoder_settings.speech_detector)
    if corpus.fbank != trained.fbank or (corpus.has_audio and not trained.takes_audio):
        raise BeseError(
            f"{sources.speech}: does not give the {trained.fbank.num_mel_bins}-dimensional features that the front "
            "end was trained on. Train both on the same kind of data."
        )
    return corpus


def front_trainer(
    folder: Path, conf: FrontConf, fbank: FbankOptions, sources: Sources, world: World, init: ModelFile | None = None
) -> Trainer:
    """With ``init``, the features and the encoder's first weights are that model's, whose encoder ``conf`` names."""
    if init is None:
        fbank = parse_settings(FbankOptions, fbank.plain() | conf.fbank, "fbank.conf with the conf's fbank section")
        corpus = Corpus(sources, fbank, conf.augment, conf.encoder.speech_detector)
    else:
        corpus = _corpus_for(init.network, sources, conf)
    torch.manual_seed(conf.seed)
    takes_audio = corpus.takes_audio if init is None else init.network.takes_audio
    network = SpeakerNetwork(corpus.fbank, conf.encoder, takes_audio=takes_audio)
    if init is not None:  # before the objective copies it as its target
        network.encoder.load_state_dict(init.network.encoder.state_dict())
    objective = OBJECTIVES[conf.objective.type](conf.objective, network)
    if conf.clusters.count and conf.clusters.queue_size:
        objective.store_positives(conf.clusters.queue_size)
    batches = Batches(corpus, conf, objective, world)
    inputs = {"data": corpus.summary(), "fbank": corpus.fbank.plain(), "labels": _labels(batches)}
    if batches.crops.by_speaker and batches.crops.groups is not None:
        inputs["speakers"] = {"count": len(batches.crops.groups)}
    if init is not None:
        inputs["init"] = {"model": init.fingerprint}
    return Trainer(folder, "front", conf, inputs, objective, batches, world)


def back_trainer(folder: Path, conf: BackConf, front: ModelFile, sources: Sources, world: World) -> Trainer:
    trained = front.network
    corpus = _corpus_for(trained, sources, conf)
    torch.manual_seed(conf.seed)
    network = SpeakerNetwork(trained.fbank, trained.encoder_settings, conf.estimator, trained.takes_audio)
    network.encoder.load_state_dict(trained.encoder.state_dict())
    objective = Mls(conf.objective, network)
    batches = EncodedBatches(corpus, conf, objective, world)
    inputs = {"data": corpus.summary(), "fbank": trained.fbank.plain(), "front_end": front.fingerprint}
    inputs["labels"] = _labels(batches)
    return Trainer(folder, "back", conf, inputs, objective, batches, world, earlier_stages=front.training)
