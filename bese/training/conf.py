"""What a front-end or back-end conf may say. The defaults are the paper's."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationInfo, field_validator, model_validator

from bese.augment.settings import AugmentSettings, Probability
from bese.features.options import FbankOptions
from bese.models.encoder import EncoderSettings
from bese.models.estimator import EstimatorSettings
from bese.models.registry import ENCODERS
from bese.objectives.mls import MlsSettings
from bese.objectives.objective import ObjectiveSettings
from bese.objectives.registry import OBJECTIVES
from bese.settings import Settings, choose


class TrainSettings(Settings):
    batch_size: int = Field(default=200, ge=2)
    epochs: NonNegativeInt = 300
    steps: NonNegativeInt | None = None
    optimiser: Literal["adam", "muon", "sgd"] = "adam"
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
        return OBJECTIVES[choose(values.get("type", "bootstrap"), OBJECTIVES, "type")].settings_type.model_validate(
            {key: value for key, value in values.items() if key != "type"}
        )

    @model_validator(mode="after")
    def _clusters_suit_objective(self) -> "FrontConf":
        objective = OBJECTIVES[self.objective.type]
        if objective.needs_clusters and not self.clusters.count:
            raise ValueError(f"the {self.objective.type} objective needs clusters.count")
        if objective.reads_speakers and self.clusters.count:
            raise ValueError("supervised training pairs utterances by speaker: set clusters.count to 0")
        if self.clusters.queue_size and not objective.takes_stored_positives:
            able = " and ".join(name for name, each in OBJECTIVES.items() if each.takes_stored_positives)
            raise ValueError(f"only {able} take stored positives: set clusters.queue_size to 0")
        return self


class BackConf(Conf):
    objective: MlsSettings = Field(default_factory=MlsSettings)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    train: BackTrainSettings = Field(default_factory=BackTrainSettings)
