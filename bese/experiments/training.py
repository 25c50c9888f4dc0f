"""One training from its files: the conf, the data, the front end and the validation set."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bese.augment.corpus import Sources
from bese.errors import BeseError
from bese.experiments.continuing import continuing_conf, report_overruled
from bese.experiments.pseudo_loop import PseudoLoop
from bese.experiments.released import conf_for_run, fbank_for_run
from bese.experiments.validation import Validation
from bese.features.options import read_fbank_conf
from bese.hardware import keep_freed_memory
from bese.storage.model_file import ModelFile
from bese.training.conf import BackConf, Conf, FrontConf
from bese.training.em_trainer import EmTrainer
from bese.training.stages import back_trainer, em_trainer, front_trainer
from bese.training.trainer import Trainer
from bese.training.world import World, join_world


@dataclass
class TrainingJob:
    """Trains a back end on the model ``front``, or a front end if there is none, starting from ``init``."""

    folder: Path
    sources: Sources
    conf_path: Path | None
    overrides: Sequence[str] = ()
    front: Path | None = None
    fbank_conf: Path | None = None
    valid_data: Path | None = None
    init: Path | None = None

    def __post_init__(self) -> None:
        self.conf: Conf
        self.initial = None if self.init is None else ModelFile.load(self.init)
        if self.initial is not None:
            self.conf, self.overruled = continuing_conf(self.initial, self.conf_path, self.overrides)
            return
        kind: type[Conf] = FrontConf if self.front is None else BackConf
        self.conf = conf_for_run(kind, self.folder, self.conf_path, self.overrides)

    def trainer(self, world: World) -> Trainer | EmTrainer:
        if self.conf.objective.type == "aam":
            return self._loop(world).first_round()
        if isinstance(self.conf, FrontConf):
            self._report_overruled()
            fbank = fbank_for_run(self.folder, self.sources.speech, read_fbank_conf(self.fbank_conf))
            if self.conf.objective.type == "em":
                return em_trainer(self.folder, self.conf, fbank, self.sources, world)
            return front_trainer(self.folder, self.conf, fbank, self.sources, world, self.initial)
        assert isinstance(self.conf, BackConf) and self.front is not None
        return back_trainer(self.folder, self.conf, ModelFile.load(self.front), self.sources, world)

    def run(self, device: str) -> int:
        keep_freed_memory()
        with join_world(device) as world:
            if self.conf.objective.type == "aam":
                return self._loop(world).run(self._validated_run)
            return self._validated_run(self.trainer(world))

    def _validated_run(self, trainer: Trainer | EmTrainer) -> int:
        if (valid := self.valid_data) is not None:
            trainer.make_validation = lambda: Validation(valid, trainer.network, self.sources.allow_pipes)
        return trainer.run()

    def _report_overruled(self) -> None:
        if self.init is not None and self.initial is not None:
            report_overruled(self.init, self.initial, self.overruled, self.fbank_conf)

    def _loop(self, world: World) -> PseudoLoop:
        if self.initial is None:
            raise BeseError(
                f"{self.conf_path or '--set'}: the aam objective trains on the clusters that a trained model finds. "
                "Name that model with --init, or give this conf to a recipe as --pseudo-conf."
            )
        assert isinstance(self.conf, FrontConf)
        self._report_overruled()
        return PseudoLoop(self.folder, self.conf, self.initial, self.sources, world)
