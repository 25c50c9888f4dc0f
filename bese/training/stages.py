"""The two trainings: which network, objective and batches the trainer gets."""

import logging
from pathlib import Path
from typing import Any

import torch

from bese.augment.corpus import Corpus, Sources
from bese.augment.settings import AugmentSettings
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.networks.network import SpeakerNetwork
from bese.objectives.mls import Mls
from bese.objectives.registry import objective_class
from bese.settings import parse_settings
from bese.storage.model_file import ModelFile
from bese.training.batches import Batches
from bese.training.conf import BackConf, Conf, FrontConf
from bese.training.em_trainer import EmTrainer
from bese.training.encoded import EncodedBatches
from bese.training.face_crops import Faces
from bese.training.frame_cache import CachedCorpus
from bese.training.identity import table_fingerprint
from bese.training.trainer import Trainer
from bese.training.world import World

log = logging.getLogger(__name__)


def run_inputs(batches: Batches, **more: Any) -> dict[str, Any]:
    """Among them, fingerprints of the tables that sort the noise into kinds and, where labels are read, the speech."""
    corpus, crops = batches.corpus, batches.crops
    tables = {} if corpus.noise is None else {"utt2category": corpus.noise.categories}
    if crops.groups is not None:  # there are no clusters yet
        tables["utt2spk"] = crops.groups.labels
    labels = {name: table_fingerprint(table) for name, table in tables.items()}
    fbank = batches.objective.network.fbank.plain()
    return {"data": corpus.summary(), "fbank": fbank, "labels": labels, **crops.inputs(), **more}


def cached_if_asked(corpus: Corpus, network: SpeakerNetwork, conf: Conf, folder: Path) -> Corpus:
    if not network.takes_fbank and (corpus.augment.pauses or corpus.augment.spec_augment):
        log.info("augment.pauses and spec_augment work on a filterbank, so this encoder trains without them.")
    return CachedCorpus(corpus, network, conf, folder) if conf.cache.copies else corpus


def corpus_for(trained: SpeakerNetwork, sources: Sources, conf: Conf) -> Corpus:
    corpus = Corpus(sources, trained.fbank, conf.augment, trained.encoder_settings.speech_detector)
    if corpus.fbank != trained.fbank or (corpus.has_audio and not trained.takes_audio):
        raise BeseError(
            f"{sources.speech}: does not give the {trained.fbank.num_mel_bins}-dimensional features that the front "
            "end was trained on. Train both on the same kind of data."
        )
    return corpus


def continued_network(init: ModelFile, conf: FrontConf) -> SpeakerNetwork:
    """A copy of that model's encoder, without its back end."""
    network = SpeakerNetwork(init.network.fbank, conf.encoder, takes_audio=init.network.takes_audio)
    network.encoder.load_state_dict(init.network.encoder.state_dict())
    return network


def with_overrides(fbank: FbankOptions, conf: FrontConf) -> FbankOptions:
    return parse_settings(FbankOptions, fbank.plain() | conf.fbank, "fbank.conf with the conf's fbank section")


def em_trainer(folder: Path, conf: FrontConf, fbank: FbankOptions, sources: Sources, world: World) -> EmTrainer:
    corpus = Corpus(sources, with_overrides(fbank, conf), AugmentSettings(policy="none"), conf.encoder.speech_detector)
    torch.manual_seed(conf.seed)
    network = SpeakerNetwork(corpus.fbank, conf.encoder, takes_audio=corpus.takes_audio).eval()
    inputs = {"data": corpus.summary(), "fbank": corpus.fbank.plain(), "labels": {}}
    return EmTrainer(folder, conf, world, "front", inputs, corpus, network)


def front_trainer(
    folder: Path, conf: FrontConf, fbank: FbankOptions, sources: Sources, world: World, init: ModelFile | None = None
) -> Trainer:
    """With ``init``, the features and the encoder's first weights are that model's, whose encoder ``conf`` names."""
    if init is None:
        encoder = conf.encoder.completed()
        corpus = Corpus(sources, with_overrides(fbank, conf), conf.augment, encoder.speech_detector)
        if conf.cache.copies:
            samples = corpus.fbank.samples_for(corpus.fbank.frames_in(conf.cache.seconds))
            encoder = encoder.trained_on_copies(samples / corpus.fbank.sample_frequency)
        torch.manual_seed(conf.seed)
        network = SpeakerNetwork(corpus.fbank, encoder, takes_audio=corpus.takes_audio)
        network.encoder.load_pretrained()
    else:
        corpus = corpus_for(init.network, sources, conf)
        torch.manual_seed(conf.seed)
        network = continued_network(init, conf)
    corpus, kind = cached_if_asked(corpus, network, conf, folder), objective_class(conf.objective.type)
    face_rate = kind.sampling(conf.objective).face_rate
    objective = kind(conf.objective, network, *([Faces(corpus, face_rate).dim] if face_rate else []))
    if conf.clusters.count and conf.clusters.queue_size:
        objective.store_positives(conf.clusters.queue_size)
    batches = Batches(corpus, conf, objective, world)
    inputs = run_inputs(batches) if init is None else run_inputs(batches, init={"model": init.fingerprint})
    return Trainer(folder, conf, world, "front", inputs, batches)


def back_trainer(folder: Path, conf: BackConf, front: ModelFile, sources: Sources, world: World) -> Trainer:
    trained, estimator = front.network, conf.estimator
    corpus = corpus_for(trained, sources, conf)
    if estimator.variance_from == "quality" and not trained.takes_fbank:
        log.info("Quality is measured on a filterbank, so this encoder's variance comes from its stages instead.")
        estimator = estimator.model_copy(update={"variance_from": "stages"})
    torch.manual_seed(conf.seed)
    network = SpeakerNetwork(trained.fbank, trained.encoder_settings, estimator, trained.takes_audio)
    network.encoder.load_state_dict(trained.encoder.state_dict())
    corpus = cached_if_asked(corpus, network, conf, folder)
    batches = EncodedBatches(corpus, conf, Mls(conf.objective, network), world)
    inputs = run_inputs(batches, front_end=front.fingerprint)
    return Trainer(folder, conf, world, "back", inputs, batches, earlier_stages=front.training)
