"""The interface between an objective and the trainer."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import torch
from torch import Tensor, nn

from bese.networks.encoder import ParameterGroup
from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather_views
from bese.objectives.stored_positives import StoredPositives
from bese.settings import Settings

if TYPE_CHECKING:
    from bese.training.conf import FrontConf

COLLAPSED_SPREAD = 1e-3
TRAINED_ENCODER = "network.encoder"


class ObjectiveSettings(Settings):
    """The ``objective`` section of a conf. A subclass adds its own keys as pydantic fields."""

    type: str


class Sampling(NamedTuple):
    """Where the partner of an utterance's first crop comes from.

    ``apart`` and ``adjacent`` are places in the same utterance. ``speaker`` is any utterance of its speaker, and
    ``labelled`` another one of its speaker if it has a label. ``face`` is one face from anywhere in its video, and
    ``moving_face`` a face for each of the crop's positions.
    """

    partner: Literal["apart", "adjacent", "speaker", "labelled", "face", "moving_face"] = "apart"
    labelled_share: float = 0.0  # of each batch, set aside for labelled utterances
    face_rate: float = 0.0

    @property
    def reads_labels(self) -> bool:
        return self.partner in ("speaker", "labelled")


class View(NamedTuple):
    """Views with equal ``crop`` share their speech, and views with equal ``channel`` their room and noise.

    Crops 0 and 1 do not overlap, and crop 1 is the one that may come from another recording.
    """

    crop: int
    channel: int | None  # None is clean
    seconds: float | None = None  # None is the conf's crop length


class Batch(NamedTuple):
    """This rank's part of a step."""

    views: list[Tensor]  # one for each View, as the encoder takes it; or the frozen encoder's outputs in the back end
    groups: Tensor | None = None  # [local batch]: each utterance's speaker, or its cluster once there are any
    mates: Tensor | None = None  # [local batch]: the cluster to take each one's stored positive from


class Losses(NamedTuple):
    """What an objective returns."""

    total: Tensor
    terms: dict[str, Tensor]  # logged by name


class Objective(nn.Module):
    """The base of every objective. It holds the network being trained and whatever only training needs.

    A subclass names its ``settings_type`` and implements ``forward``, with a loss over the global batch. ``views`` and
    ``sampling`` choose its crops. A conf names it as ``objective.type: module:Class``. See examples/vicreg.py.
    """

    settings_type: ClassVar[type[ObjectiveSettings]] = ObjectiveSettings
    needs_groups: ClassVar[bool] = False  # in every batch
    needs_clusters: ClassVar[bool] = False
    needs_whole_vectors: ClassVar[bool] = False  # those that it is clustered by, rather than a projection
    takes_stored_positives: ClassVar[bool] = False
    positive_dim: int  # the width of what such an objective passes to ``positives``
    views: tuple[View, ...] = (View(0, 0), View(1, 1))
    kept_encoder = TRAINED_ENCODER  # the submodule that becomes the model's encoder

    def __init__(self, settings: ObjectiveSettings, network: SpeakerNetwork) -> None:
        super().__init__()
        self.network = network
        self.stored: StoredPositives | None = None

    @classmethod
    def sampling(cls, settings: Any) -> Sampling:
        return Sampling()

    @classmethod
    def check(cls, conf: "FrontConf") -> None:
        """Raise ValueError if the rest of the conf does not suit this objective."""

    def parameter_groups(self) -> list[ParameterGroup]:
        """Any other parameter that needs a gradient trains at ``train.lr``."""
        return self.network.encoder.parameter_groups()

    def forward(self, batch: Batch, progress: float) -> Losses:
        """``progress`` runs from 0 at the first step towards 1."""
        raise NotImplementedError

    def after_step(self, progress: float) -> dict[str, float]:
        """Update what gradients do not, and return values to log. A step that is not finite never gets here."""
        return {}

    def diagnose(self, terms: Mapping[str, float]) -> str | None:
        """What has gone wrong and its cure, given recent means of the logged terms."""
        if terms.get("spread", 1) < COLLAPSED_SPREAD:
            return "all utterances get nearly the same embedding. Lower train.lr, or weaken the augmentation."
        return None

    def cluster_space(self, features: Tensor) -> Tensor:
        """The vectors that the training set is clustered by."""
        return self.network.encoder(features).embedding

    def use_clusters(self, vectors: Tensor, groups: Tensor) -> None:
        """With ``needs_clusters``, receives every utterance's unit vector and cluster after each clustering."""

    def store_positives(self, count: int) -> None:
        self.stored = StoredPositives(count, self.positive_dim)

    def positives(self, own: Tensor, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """``own`` [global batch, positive_dim] with cluster-mates' rows put in, if any are stored, and terms to log."""
        if self.stored is None or batch.mates is None:
            return own, {}
        rows, share = self.stored(own, batch.groups, batch.mates)
        return rows, {"stored_positives": share}

    def embed(self, views: list[Tensor]) -> Tensor:
        """[views x batch, embedding_dim]. Views of one length share a pass, and so their batch statistics."""
        return embed_views(self.network.encoder, views)

    def gather(self, rows: Tensor, views: int) -> tuple[Tensor, ...]:
        """[views x batch, ...] -> each view's rows from all ranks, in float32."""
        return gather_views(rows, views)


def kept_weights(state: Mapping[str, Tensor], encoder: str) -> dict[str, Tensor]:
    """The model's weights from an objective's ``state_dict``, given its ``kept_encoder``."""
    weights = {name.removeprefix("network."): each for name, each in state.items() if name.startswith("network.")}
    kept = {name.removeprefix(encoder): each for name, each in state.items() if name.startswith(f"{encoder}.")}
    return weights | {f"encoder{name}": each for name, each in kept.items()}


def embed_views(encoder: nn.Module, views: list[Tensor]) -> Tensor:
    runs: list[list[Tensor]] = []
    for view in views:
        if not runs or runs[-1][0].shape != view.shape:
            runs.append([])
        runs[-1].append(view)
    return torch.cat([encoder(torch.cat(run)).embedding for run in runs])


def spread(embeddings: Tensor) -> Tensor:
    """Root mean squared distance of unit embeddings from their centre: 0 when collapsed, near 1 when even."""
    unit = nn.functional.normalize(embeddings.detach(), dim=1)
    return (unit - unit.mean(0)).square().sum(1).mean().sqrt()


def in_float32(like: Tensor) -> torch.autocast:
    return torch.autocast(like.device.type, enabled=False)
