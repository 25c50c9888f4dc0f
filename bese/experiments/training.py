"""One training from its files: the conf, the data, the front end and the validation set."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bese.augment.corpus import Sources
from bese.conf_files import ConfSource, conf_name
from bese.errors import BeseError
from bese.experiments.continuing import continuing_conf, on_the_same_frames, report_overruled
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
    conf_path: ConfSource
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

    def plan(self, world: World) -> Trainer | EmTrainer | PseudoLoop:
        folder, conf, sources = self.folder, self.conf, self.sources
        if isinstance(conf, BackConf):
            assert self.front is not None
            front = ModelFile.load(self.front)
            return back_trainer(folder, on_the_same_frames(conf, front), front, sources, world)
        assert isinstance(conf, FrontConf)
        if self.init is not None and self.initial is not None:
            report_overruled(self.init, self.initial, self.overruled, self.fbank_conf)
        if conf.objective.type == "aam":
            if self.initial is None:
                raise BeseError(
                    f"{conf_name(self.conf_path)}: the aam objective trains on the clusters that a trained model "
                    "finds. Name that model with --init, or give this conf to a recipe as --pseudo-conf."
                )
            return PseudoLoop(folder, conf, world, self.initial, sources)
        fbank = fbank_for_run(folder, sources.speech, read_fbank_conf(self.fbank_conf))
        if conf.objective.type == "em":
            return em_trainer(folder, conf, fbank, sources, world)
        return front_trainer(folder, conf, fbank, sources, world, self.initial)

    def trainer(self, world: World) -> Trainer | EmTrainer:
        """For a rehearsal."""
        run = self.plan(world)
        return run.first_round() if isinstance(run, PseudoLoop) else run

    def run(self, device: str) -> Path:
        """The model file."""
        keep_freed_memory()
        with join_world(device) as world:
            run = self.plan(world)
            if (valid := self.valid_data) is not None:
                run.make_validation = lambda network: Validation(valid, network, self.sources.allow_pipes)
            return run.run()
