"""What a front-end or back-end conf may say. The defaults are the paper's."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationInfo, field_validator, model_validator

from bese.augment.settings import AugmentSettings, Probability
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.networks.encoder import EncoderSettings
from bese.networks.estimator import EstimatorSettings
from bese.networks.registry import ENCODERS, encoder_class
from bese.objectives.mls import MlsSettings
from bese.objectives.objective import ObjectiveSettings
from bese.objectives.registry import OBJECTIVES, WITH_OWN_LOOPS, objective_class
from bese.plugins import is_class_name
from bese.settings import Settings, choose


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


class CacheSettings(Settings):
    """A frozen pretrained model's frames, computed once and kept on disk. Crops are then cut from those."""

    copies: NonNegativeInt = Field(default=0, le=64)
    seconds: float = Field(default=3.0, ge=0.4, le=30)
    hours: float = Field(default=10.0, gt=0)

    @field_validator("copies")
    @classmethod
    def _pairs_differ(cls, copies: int) -> int:
        if copies == 1:
            raise ValueError("a pair of crops needs two copies: set 2 or more, or 0")
        return copies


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
    cache: CacheSettings = Field(default_factory=CacheSettings)
    train: TrainSettings
    run: RunSettings = Field(default_factory=RunSettings)


def _typed_section(values: Any, info: ValidationInfo) -> Any:
    """Its ``type`` decides which keys it has."""
    if not isinstance(values, Mapping):
        return values
    is_encoder = info.field_name == "encoder"
    name = values.get("type", "resnet" if is_encoder else "bootstrap")
    if not is_class_name(name):
        if "." in str(name):
            raise ValueError(f"unknown type '{name}'; a class of your own is named with a colon, as module:Class")
        name = choose(name, ENCODERS if is_encoder else OBJECTIVES | WITH_OWN_LOOPS, "type")
    try:
        kind = encoder_class(name) if is_encoder else objective_class(name)
    except BeseError as error:
        raise ValueError(str(error)) from error.__cause__
    if not issubclass(kind.settings_type, base := EncoderSettings if is_encoder else ObjectiveSettings):
        raise ValueError(f"{name}: its settings_type must be a subclass of bese.{base.__name__}")
    return kind.settings_type.model_validate({**values, "type": name})


class ObjectiveOnly(Settings):
    """What can be checked of a conf whose encoder is a model's that is not trained yet."""

    objective: ObjectiveSettings

    _by_type = field_validator("objective", mode="before")(_typed_section)


class FrontConf(Conf):
    objective: ObjectiveSettings = Field(default={}, validate_default=True)  # type: ignore[assignment]
    encoder: EncoderSettings = Field(default={}, validate_default=True)  # type: ignore[assignment]
    fbank: dict[str, Any] = Field(default_factory=dict)  # the options that override fbank.conf's
    train: TrainSettings = Field(default_factory=TrainSettings)

    @field_validator("fbank")
    @classmethod
    def _known_options(cls, values: dict[str, Any]) -> dict[str, Any]:
        return FbankOptions.model_validate(values).model_dump(mode="json", exclude_unset=True)

    _by_type = field_validator("objective", "encoder", mode="before")(_typed_section)

    @model_validator(mode="after")
    def _sections_suit_the_objective(self) -> "FrontConf":
        name, clusters = self.objective.type, self.clusters
        if (self.encoder.type == "ivector") != (name == "em"):
            raise ValueError("the ivector encoder and the em objective only work together: set both types, or neither")
        objective = objective_class(name)
        objective.check(self)
        sampling = objective.sampling(self.objective)
        if objective.needs_clusters and not clusters.count:
            raise ValueError(f"the {name} objective needs clusters.count")
        if sampling.face_rate and (clusters.count or self.cache.copies):
            raise ValueError(f"{name} pairs a voice with its own face: set clusters.count and cache.copies to 0")
        if sampling.reads_labels and clusters.count:
            raise ValueError("supervised training pairs utterances by speaker: set clusters.count to 0")
        if clusters.queue_size and not objective.takes_stored_positives and name != "em":
            able = " and ".join(name for name, each in OBJECTIVES.items() if each.takes_stored_positives)
            raise ValueError(f"only {able} take stored positives: set clusters.queue_size to 0")
        return self


class BackConf(Conf):
    objective: MlsSettings = Field(default_factory=MlsSettings)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    train: BackTrainSettings = Field(default_factory=BackTrainSettings)
