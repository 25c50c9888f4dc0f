"""One training from its files: the conf, the data, the front end and the validation set."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bese.augment.corpus import Sources
from bese.conf_files import read_conf
from bese.experiments.validation import Validation
from bese.features.options import read_fbank_conf
from bese.hardware import keep_freed_memory
from bese.settings import parse_settings
from bese.storage.model_file import ModelFile
from bese.training.conf import BackConf, FrontConf
from bese.training.stages import back_trainer, front_trainer
from bese.training.trainer import Trainer
from bese.training.world import World, join_world


@dataclass
class TrainingJob:
    """Trains a back end on the model ``front``, or a front end if there is none."""

    folder: Path
    sources: Sources
    conf_path: Path | None
    overrides: Sequence[str] = ()
    front: Path | None = None
    fbank_conf: Path | None = None
    valid_data: Path | None = None

    def __post_init__(self) -> None:
        values, source = read_conf(self.conf_path, self.overrides), self.conf_path or "--set"
        self.conf = parse_settings(FrontConf if self.front is None else BackConf, values, source)

    def trainer(self, world: World) -> Trainer:
        if isinstance(self.conf, FrontConf):
            return front_trainer(self.folder, self.conf, read_fbank_conf(self.fbank_conf), self.sources, world)
        assert isinstance(self.conf, BackConf) and self.front is not None
        return back_trainer(self.folder, self.conf, ModelFile.load(self.front), self.sources, world)

    def run(self, device: str) -> int:
        keep_freed_memory()
        with join_world(device) as world:
            trainer = self.trainer(world)
            if (valid := self.valid_data) is not None:
                trainer.make_validation = lambda: Validation(valid, trainer.objective.network, self.sources.allow_pipes)
            return trainer.run()
