"""What a front-end or back-end conf may say. The defaults are the paper's."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationInfo, field_validator, model_validator

from bese.augment.settings import AugmentSettings, Probability
from bese.features.options import FbankOptions
from bese.networks.encoder import EncoderSettings
from bese.networks.estimator import EstimatorSettings
from bese.networks.registry import ENCODERS
from bese.objectives.aam import AamSettings
from bese.objectives.audiovisual import FaceSettings
from bese.objectives.em import EmSettings
from bese.objectives.gcl import GclSettings
from bese.objectives.mls import MlsSettings
from bese.objectives.objective import ObjectiveSettings
from bese.objectives.registry import OBJECTIVES
from bese.settings import Settings, choose

OBJECTIVE_SETTINGS = {name: each.settings_type for name, each in OBJECTIVES.items()}
OBJECTIVE_SETTINGS |= {"em": EmSettings, "aam": AamSettings}  # these two have loops of their own


class TrainSettings(Settings):
    batch_size: int = Field(default=200, ge=2)
    epochs: NonNegativeInt = 300
    steps: NonNegativeInt | None = None
    optimiser: Literal["adam", "muon", "sgd", "rmsprop"] = "adam"
    lr: float = Field(default=1e-3, gt=0, le=10)
    schedule: Literal["step", "cosine"] = "step"
    decay: float = Field(default=0.95, gt=0, le=1)
    decay_epochs: PositiveInt = 10
    warmup_steps: NonNegativeInt = 0
    weight_decay: float = Field(default=0.0, ge=0)
    clip_norm: float | None = Field(default=None, gt=0)
    average_last: PositiveInt = 1

    def total_steps(self, steps_per_epoch: int) -> int:
        return self.epochs * steps_per_epoch if self.steps is None else self.steps


class BackTrainSettings(TrainSettings):
    epochs: NonNegativeInt = 30
    statistics_batches: PositiveInt = 50
    reuse_encodings: bool = False


class ClusterSettings(Settings):
    count: NonNegativeInt = 0
    start_epoch: NonNegativeInt = 0
    refresh_epochs: PositiveInt = 5
    seconds: float = Field(default=4.0, ge=0.2, le=30)
    positives: Probability = 1.0
    neighbours: NonNegativeInt = 0
    own_cluster: bool = True
    queue_size: NonNegativeInt = 0

    @model_validator(mode="after")
    def _mates_have_a_source(self) -> "ClusterSettings":
        if not (self.own_cluster or self.neighbours):
            raise ValueError("without own_cluster, mates can only come from neighbours: set that to 1 or more")
        return self


class RunSettings(Settings):
    """How the work is done. These alone may change when a run resumes."""

    log_steps: PositiveInt = 100
    valid_steps: PositiveInt = 5000
    checkpoint_steps: PositiveInt = 2000
    keep_checkpoints: int = Field(default=3, ge=2)
    workers: NonNegativeInt | None = None
    precision: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    compile: bool = False
    sync_batch_norm: Literal["auto", "all", "heads", "none"] = "auto"
    checks: bool = True


class Conf(Settings):
    seed: NonNegativeInt = 0
    objective: ObjectiveSettings
    augment: AugmentSettings = Field(default_factory=AugmentSettings)
    clusters: ClusterSettings = Field(default_factory=ClusterSettings)
    train: TrainSettings
    run: RunSettings = Field(default_factory=RunSettings)


class FrontConf(Conf):
    objective: ObjectiveSettings = Field(default={}, validate_default=True)  # type: ignore[assignment]
    encoder: EncoderSettings = Field(default={}, validate_default=True)  # type: ignore[assignment]
    fbank: dict[str, Any] = Field(default_factory=dict)  # the options that override fbank.conf's
    train: TrainSettings = Field(default_factory=TrainSettings)

    @field_validator("fbank")
    @classmethod
    def _known_options(cls, values: dict[str, Any]) -> dict[str, Any]:
        return FbankOptions.model_validate(values).model_dump(mode="json", exclude_unset=True)

    @field_validator("objective", "encoder", mode="before")
    @classmethod
    def _by_type(cls, values: Any, info: ValidationInfo) -> Any:
        if not isinstance(values, Mapping):
            return values
        if info.field_name == "encoder":
            return ENCODERS[choose(values.get("type", "resnet"), ENCODERS, "type")][0].model_validate(
                {key: value for key, value in values.items() if key != "type"}
            )
        return OBJECTIVE_SETTINGS[choose(values.get("type", "bootstrap"), OBJECTIVE_SETTINGS, "type")].model_validate(
            {key: value for key, value in values.items() if key != "type"}
        )

    @model_validator(mode="after")
    def _encoder_suits_objective(self) -> "FrontConf":
        if (self.encoder.type == "ivector") != (self.objective.type == "em"):
            raise ValueError("the ivector encoder and the em objective only work together: set both types, or neither")
        if self.objective.type == "disent":
            if self.encoder.type != "framewise":
                raise ValueError("disent matches each moment with a face, so it needs encoder.type framewise")
            if min(self.augment.crop_seconds, self.augment.longest_crop_seconds or 1) < 0.4:
                raise ValueError("disent needs moments to choose among: make its crops 0.4 s or longer")
        return self

    @model_validator(mode="after")
    def _clusters_suit_objective(self) -> "FrontConf":
        if self.objective.type == "aam" and (self.clusters.count or self.clusters.queue_size):
            raise ValueError(
                "aam finds its own clusters: set clusters.count and queue_size to 0, see objective.classes"
            )
        if self.objective.type not in OBJECTIVES:
            return self
        objective = OBJECTIVES[self.objective.type]
        if objective.needs_clusters and not self.clusters.count:
            raise ValueError(f"the {self.objective.type} objective needs clusters.count")
        if isinstance(self.objective, FaceSettings) and self.clusters.count:
            raise ValueError(f"{self.objective.type} pairs a voice with its own face: set clusters.count to 0")
        labelled = objective.reads_speakers or (isinstance(self.objective, GclSettings) and self.objective.labels)
        if labelled and self.clusters.count:
            raise ValueError("supervised training pairs utterances by speaker: set clusters.count to 0")
        if self.clusters.queue_size and not objective.takes_stored_positives:
            able = " and ".join(name for name, each in OBJECTIVES.items() if each.takes_stored_positives)
            raise ValueError(f"only {able} take stored positives: set clusters.queue_size to 0")
        return self


class BackConf(Conf):
    objective: MlsSettings = Field(default_factory=MlsSettings)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    train: BackTrainSettings = Field(default_factory=BackTrainSettings)
