"""The pseudo-label loop: cluster the training set, train on the clusters as speakers, and repeat."""

import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch

from bese.augment.corpus import Sources
from bese.conf_files import write_conf
from bese.errors import BeseError
from bese.experiments.pseudo_labels import PseudoLabels, agreement, guess_speakers, purities
from bese.files import write_lines
from bese.jobs.signals import Interrupted
from bese.model_paths import FINAL
from bese.objectives.aam import Aam, AamSettings
from bese.storage.model_file import ModelFile
from bese.training.batches import Batches
from bese.training.cluster_crops import ClusterCrops
from bese.training.conf import FrontConf
from bese.training.frame_cache import CachedCorpus
from bese.training.identity import table_fingerprint
from bese.training.run import Run
from bese.training.stages import cached_if_asked, continued_network, corpus_for, run_inputs
from bese.training.trainer import Trainer

log = logging.getLogger(__name__)
CLUSTERS, SUMMARY = "clusters.pt", "rounds.tsv"


@dataclass
class PseudoLoop(Run):
    """Round N trains in ``folder``/roundN, from the model of the round before. The last one's is the result."""

    conf: FrontConf
    start: ModelFile
    sources: Sources

    def __post_init__(self) -> None:
        assert isinstance(self.conf.objective, AamSettings)
        self.settings = self.conf.objective
        if (self.folder / "checkpoints").exists() or self._holds_a_model_without_rounds():
            raise BeseError(f"{self.folder}: holds another kind of training. Give the loop a folder of its own.")
        corpus = corpus_for(self.start.network, self.sources, self.conf)
        self.corpus = cached_if_asked(corpus, continued_network(self.start, self.conf), self.conf, self.folder)
        if self.settings.classes > len(self.corpus.speech):
            raise BeseError(f"objective.classes is more than the {len(self.corpus.speech)} utterances. Lower it.")
        # How many rounds there are is no part of a round, so a finished loop can be given more.
        one_round = self.settings.model_copy(update={"rounds": 1, "settled": 1.0})
        self.round_conf = self.conf.model_copy(update={"objective": one_round})

    def work(self) -> None:
        world, model, before = self.world, self.start, None
        rows = ["round\tclusters\tagreement\tcluster_purity\tspeaker_purity\ttrained"]
        for number in range(1, self.settings.rounds + 1):
            folder, batches = self.folder / f"round{number}", self._batches(model)
            guessed = self._kept_labels(folder / CLUSTERS, batches, model)
            agreed = None if before is None else agreement(before.labels, guessed.labels)
            settled = agreed is not None and agreed >= self.settings.settled
            if world.leads:
                rows.append(self._describe(number, guessed, agreed, settled))
                write_lines(self.folder / SUMMARY, rows)
            if settled:
                break
            trainer = self._trainer(folder, batches, guessed)
            world.on_leader(partial(self._make_way, number, trainer))
            model, before, last = self._model_at(trainer.run_until(self.requests)), guessed, folder
        world.on_leader(lambda: self._publish(last))

    def first_round(self) -> Trainer:
        """For a rehearsal, which writes nothing."""
        batches = self._batches(self.start)
        if isinstance(self.corpus, CachedCorpus):
            self.corpus.speech.rehearsing = True
        return self._trainer(self.folder, batches, guess_speakers(batches, self.settings.classes, {"model": ""}))

    def _holds_a_model_without_rounds(self) -> bool:
        return (self.folder / FINAL).exists() and not (self.folder / SUMMARY).exists()

    def _make_way(self, number: int, trainer: Trainer) -> None:
        """Before a round that has work left. Later rounds were built on its end, and the result is no longer final."""
        done = trainer.folder / FINAL
        if done.exists() and ModelFile.load(done).training["front"]["steps"] >= trainer.total:
            return
        if (later := self.folder / f"round{number + 1}").exists():
            raise BeseError(
                f"{trainer.folder}: would train on, but {later.name} started from its end. "
                f"Undo the change, give the conf a new name, or delete {later.name} and the rounds after it."
            )
        if (result := self.folder / FINAL).exists():  # it may hold a calibration
            result.replace(self.folder / f"final-{ModelFile.load(result).fingerprint}.pt")

    def _batches(self, model: ModelFile) -> Batches:
        torch.manual_seed(self.conf.seed)
        objective = Aam(self.settings, continued_network(model, self.conf)).to(self.world.device)
        return Batches(self.corpus, self.round_conf, objective, self.world)

    def _origin(self, model: ModelFile) -> dict[str, object]:
        settings = {"classes": self.settings.classes, "seconds": self.conf.clusters.seconds, "seed": self.conf.seed}
        return {"model": model.fingerprint, "speech": self.corpus.speech.summary(), **settings}

    def _kept_labels(self, path: Path, batches: Batches, model: ModelFile) -> PseudoLabels:
        kept = self.world.on_leader(lambda: PseudoLabels.load(path) if path.exists() else None)
        if kept is None:
            batches.open(self.requests)
            kept = guess_speakers(batches, self.settings.classes, self._origin(model))
            self.world.on_leader(lambda: kept.save(path))
            if stop := self.world.highest(self.requests.stop):
                raise Interrupted(stop)
        elif kept.made_from != self._origin(model):
            raise BeseError(
                f"{path.parent}: was clustered with another model, other data or other settings. "
                "Undo the change to resume, give the conf a new name to train beside it, or delete this round."
            )
        return kept

    def _trainer(self, folder: Path, batches: Batches, guessed: PseudoLabels) -> Trainer:
        objective = batches.objective
        assert isinstance(objective, Aam)
        objective.start_from(guessed.centres.repeat(len(self.corpus.augment.speeds), 1))
        batches.crops = ClusterCrops.like(batches.crops, guessed.labels)
        labels, init = {"clusters": table_fingerprint(guessed.labels)}, {"model": guessed.made_from["model"]}
        inputs = run_inputs(batches, labels=labels, init=init)
        return Trainer(
            folder, self.round_conf, self.world, "front", inputs, batches, make_validation=self.make_validation
        )

    def _model_at(self, path: Path) -> ModelFile:
        """Only the leader reads it, so the machines need not share the folder."""
        return ModelFile.from_content(self.world.on_leader(lambda: ModelFile.load(path).content()), path)

    def _describe(self, number: int, guessed: PseudoLabels, agreed: float | None, settled: bool) -> str:
        """Logs the round, and gives its row of the summary. The true speakers are read for nothing else."""
        utt2spk = self.sources.speaker_table
        pure = purities(guessed.labels, self.corpus.speech.ids.tolist(), utt2spk)
        text = f"Round {number}: {len(guessed.centres)} clusters"
        if agreed is not None:
            text += f", which agree {agreed:.2f} with the last round's"
        if pure is not None:
            text += f"; by {utt2spk}, cluster purity is {pure[0]:.2f} and speaker purity {pure[1]:.2f}"
        log.info(text + ". They have settled, so the loop ends." * settled)
        figures = ("" if each is None else f"{each:.4f}" for each in (agreed, *(pure or (None, None))))
        return "\t".join([str(number), str(len(guessed.centres)), *figures, "no" if settled else "yes"])

    def _publish(self, last: Path) -> None:
        write_conf(self.folder / "conf.yaml", self.conf.plain())
        result, model = self.folder / FINAL, ModelFile.load(last)
        if not result.exists():
            model.save(result)
        elif (before := ModelFile.load(result).fingerprint) != model.fingerprint:  # else it keeps any calibration
            result.replace(self.folder / f"final-{before}.pt")
            model.save(result)
        log.info(f"{self.folder / FINAL}: is the model of {last.name}")
