"""What the objectives that pair a voice with a face share."""

from typing import ClassVar

from pydantic import Field, PositiveInt
from torch import Tensor
from torch.nn.functional import normalize

from bese.networks.network import SpeakerNetwork
from bese.objectives.objective import Objective, ObjectiveSettings, Sampling, View


class FaceSettings(ObjectiveSettings):
    face_rate: float = Field(default=25.0, gt=0, le=1000)
    hidden_dim: PositiveInt = 512
    scale: float = Field(default=10.0, gt=0)


class FaceObjective(Objective):
    """The batch's views are one crop's features, then its faces [batch, rows, face_dim]."""

    views = (View(0, 0),)
    synchronous: ClassVar[bool]  # a row for each position of the crop; otherwise one row from anywhere in the track

    def __init__(self, settings: FaceSettings, network: SpeakerNetwork, face_dim: int) -> None:
        super().__init__(settings, network)

    @classmethod
    def sampling(cls, settings: FaceSettings) -> Sampling:
        return Sampling("moving_face" if cls.synchronous else "face", face_rate=settings.face_rate)


def similarities(rows: Tensor, columns: Tensor, scale: Tensor) -> Tensor:
    """[..., M, D] and [..., K, D] -> scaled cosines [..., M, K]. The authors' bias cancels in every softmax."""
    return scale.clamp(min=1e-6) * normalize(rows.float(), dim=-1) @ normalize(columns.float(), dim=-1).mT


def mismatch(logits: Tensor) -> Tensor:
    """[..., K, K] -> mean cross-entropy of picking column k for row k."""
    return -logits.log_softmax(-1).diagonal(dim1=-2, dim2=-1).mean()
