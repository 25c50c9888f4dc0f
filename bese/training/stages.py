"""The two trainings: which network, objective and batches the trainer gets."""

from pathlib import Path

import torch

from bese.augment.corpus import Corpus, Sources
from bese.augment.settings import AugmentSettings
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.networks.network import SpeakerNetwork
from bese.objectives.audiovisual import FaceObjective, FaceSettings
from bese.objectives.mls import Mls
from bese.objectives.objective import Objective
from bese.objectives.registry import OBJECTIVES
from bese.settings import parse_settings
from bese.storage.model_file import ModelFile
from bese.training.batches import Batches
from bese.training.conf import BackConf, Conf, FrontConf
from bese.training.em_trainer import EmTrainer
from bese.training.encoded import EncodedBatches
from bese.training.face_crops import FaceCrops, Faces
from bese.training.identity import table_fingerprint
from bese.training.trainer import Trainer
from bese.training.world import World


def _labels(batches: Batches) -> dict[str, str]:
    """Fingerprints of the tables that sort the noise into kinds and, where labels are read, the speech."""
    noise, crops = batches.corpus.noise, batches.crops
    tables = {} if noise is None else {"utt2category": noise.categories}
    if crops.groups is not None:  # there are no clusters yet
        tables["utt2spk"] = crops.groups.labels
    return {name: table_fingerprint(table) for name, table in tables.items()}


def corpus_for(trained: SpeakerNetwork, sources: Sources, conf: Conf) -> Corpus:
    corpus = Corpus(sources, trained.fbank, conf.augment, trained.encoder_settings.speech_detector)
    if corpus.fbank != trained.fbank or (corpus.has_audio and not trained.takes_audio):
        raise BeseError(
            f"{sources.speech}: does not give the {trained.fbank.num_mel_bins}-dimensional features that the front "
            "end was trained on. Train both on the same kind of data."
        )
    return corpus


def continued_network(init: ModelFile, corpus: Corpus, conf: FrontConf) -> SpeakerNetwork:
    """A copy of that model's encoder, without its back end."""
    network = SpeakerNetwork(corpus.fbank, conf.encoder, takes_audio=init.network.takes_audio)
    network.encoder.load_state_dict(init.network.encoder.state_dict())
    return network


def _with_overrides(fbank: FbankOptions, conf: FrontConf) -> FbankOptions:
    return parse_settings(FbankOptions, fbank.plain() | conf.fbank, "fbank.conf with the conf's fbank section")


def em_trainer(folder: Path, conf: FrontConf, fbank: FbankOptions, sources: Sources, world: World) -> EmTrainer:
    corpus = Corpus(sources, _with_overrides(fbank, conf), AugmentSettings(policy="none"), conf.encoder.speech_detector)
    torch.manual_seed(conf.seed)
    network = SpeakerNetwork(corpus.fbank, conf.encoder, takes_audio=corpus.takes_audio).eval()
    inputs = {"data": corpus.summary(), "fbank": corpus.fbank.plain(), "labels": {}}
    return EmTrainer(folder, conf, inputs, network, corpus, world)


def front_trainer(
    folder: Path, conf: FrontConf, fbank: FbankOptions, sources: Sources, world: World, init: ModelFile | None = None
) -> Trainer:
    """With ``init``, the features and the encoder's first weights are that model's, whose encoder ``conf`` names."""
    if init is None:
        corpus = Corpus(sources, _with_overrides(fbank, conf), conf.augment, conf.encoder.speech_detector)
    else:
        corpus = corpus_for(init.network, sources, conf)
    torch.manual_seed(conf.seed)
    if init is None:
        network = SpeakerNetwork(corpus.fbank, conf.encoder, takes_audio=corpus.takes_audio)
    else:
        network = continued_network(init, corpus, conf)
    kind = OBJECTIVES[conf.objective.type]
    if issubclass(kind, FaceObjective) and isinstance(conf.objective, FaceSettings):
        objective: Objective = kind(conf.objective, network, Faces(corpus, conf.objective.face_rate).dim)
    else:
        objective = kind(conf.objective, network)
    if conf.clusters.count and conf.clusters.queue_size:
        objective.store_positives(conf.clusters.queue_size)
    batches = Batches(corpus, conf, objective, world)
    inputs = {"data": corpus.summary(), "fbank": corpus.fbank.plain(), "labels": _labels(batches)}
    if batches.crops.by_speaker and batches.crops.groups is not None:
        inputs["speakers"] = {"count": len(batches.crops.groups)}
    if isinstance(batches.crops, FaceCrops):
        inputs["faces"] = batches.crops.faces.summary()
    if init is not None:
        inputs["init"] = {"model": init.fingerprint}
    return Trainer(folder, "front", conf, inputs, objective, batches, world)


def back_trainer(folder: Path, conf: BackConf, front: ModelFile, sources: Sources, world: World) -> Trainer:
    trained = front.network
    corpus = corpus_for(trained, sources, conf)
    torch.manual_seed(conf.seed)
    network = SpeakerNetwork(trained.fbank, trained.encoder_settings, conf.estimator, trained.takes_audio)
    network.encoder.load_state_dict(trained.encoder.state_dict())
    objective = Mls(conf.objective, network)
    batches = EncodedBatches(corpus, conf, objective, world)
    inputs = {"data": corpus.summary(), "fbank": trained.fbank.plain(), "front_end": front.fingerprint}
    inputs["labels"] = _labels(batches)
    return Trainer(folder, "back", conf, inputs, objective, batches, world, earlier_stages=front.training)
