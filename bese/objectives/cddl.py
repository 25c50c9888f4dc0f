"""Cross-domain discriminative loss (Chung, Kang and Chung, 2020): match voices with faces, and keep each kind apart."""

import torch
from torch import Tensor, nn

from bese.networks.layers import mlp
from bese.networks.network import SpeakerNetwork
from bese.objectives.audiovisual import FaceObjective, FaceSettings, mismatch, similarities
from bese.objectives.collective import gather_views
from bese.objectives.objective import Batch, Losses, in_float32, spread


class CddlSettings(FaceSettings):
    type: str = "cddl"


def one_way_losses(own: Tensor, other: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """Each of ``own`` [N, D] picks its partner among all of ``other``, and then among its own kind."""
    across = similarities(own, other, scale)
    partners = torch.eye(len(own), dtype=torch.bool, device=own.device)
    return mismatch(across), mismatch(torch.where(partners, across, similarities(own, own, scale)))


def cddl_losses(voices: Tensor, faces: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The cross-modal loss and the within-modal one, each summed over both directions."""
    forwards, backwards = one_way_losses(voices, faces, scale), one_way_losses(faces, voices, scale)
    return forwards[0] + backwards[0], forwards[1] + backwards[1]


class Cddl(FaceObjective):
    settings_type = CddlSettings
    synchronous = False

    def __init__(self, settings: CddlSettings, network: SpeakerNetwork, face_dim: int) -> None:
        super().__init__(settings, network, face_dim)
        hidden = settings.hidden_dim
        trunk = nn.BatchNorm1d(face_dim), nn.Linear(face_dim, hidden), nn.BatchNorm1d(hidden), nn.ReLU()
        self.face = nn.Sequential(*trunk, mlp(hidden, hidden, network.encoder.embedding_dim))
        self.scale = nn.Parameter(torch.tensor(settings.scale))

    def forward(self, batch: Batch, progress: float) -> Losses:
        features, rows = batch.views
        voices, faces = gather_views(torch.cat([self.embed([features]), self.face(rows[:, 0]).float()]), 2)
        with in_float32(voices):
            cross, within = cddl_losses(voices, faces, self.scale)
            return Losses(cross + within, {"cross_modal": cross, "within_modal": within, "spread": spread(voices)})
