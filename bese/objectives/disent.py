"""Disent (Nagrani et al., 2020): lips teach what is said, faces teach who says it, and neither vector holds both."""

from typing import Any

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.func import functional_call

from bese.networks.framewise import Framewise
from bese.networks.layers import mlp
from bese.networks.network import SpeakerNetwork
from bese.objectives.audiovisual import FaceObjective, FaceSettings, mismatch, similarities
from bese.objectives.collective import gather, gather_views
from bese.objectives.objective import Batch, Losses, in_float32, spread

# Positions that each trunk sees to either side. At a crop's ends, padding would give away the time.
MARGIN = 2


class DisentSettings(FaceSettings):
    type: str = "disent"
    position_stride: PositiveInt = 2
    confusion_weight: float = Field(default=1.0, ge=0)


def confusion(logits: Tensor) -> Tensor:
    """Cross-entropy against an even guess among the last axis's K answers: log K at best."""
    return -logits.log_softmax(-1).mean()


class Task(nn.Module):
    """From voices and faces, [local batch, positions, D] each, to the global batch's logits.

    With a ``width`` it is a probe, which has a linear layer of its own for each modality.
    """

    def __init__(self, scale: float, width: int = 0) -> None:
        super().__init__()
        self.scale = nn.Parameter(torch.tensor(scale))
        self.voice, self.face = (nn.Linear(width, width) if width else nn.Identity() for _ in range(2))


class Content(Task):
    def forward(self, voices: Tensor, faces: Tensor) -> Tensor:
        """[N, T, T]: within a track, each face picks its moment of the audio."""
        return gather(similarities(self.face(faces), self.voice(voices), self.scale))


class Identity(Task):
    def forward(self, voices: Tensor, faces: Tensor) -> Tensor:
        """[N, N]: one face of each track picks its voice. The middle of a random crop is a random position."""
        both = torch.cat([self.face(faces[:, faces.shape[1] // 2]), self.voice(voices.mean(1))])
        faces, voices = gather_views(both, 2)
        return similarities(faces, voices, self.scale)


def _each_position(head: nn.Module, rows: Tensor) -> Tensor:
    return head(rows.flatten(0, 1)).unflatten(0, rows.shape[:2]).float()


class Disent(FaceObjective):
    settings_type = DisentSettings
    synchronous = True

    def __init__(self, settings: DisentSettings, network: SpeakerNetwork, face_dim: int) -> None:
        super().__init__(settings, network, face_dim)
        assert isinstance(network.encoder, Framewise)
        self.settings, hidden, width = settings, settings.hidden_dim, network.encoder.embedding_dim
        over_time = nn.Conv1d(face_dim, hidden, 2 * MARGIN + 1, settings.position_stride)
        self.face_trunk = nn.Sequential(nn.BatchNorm1d(face_dim), over_time, nn.BatchNorm1d(hidden), nn.ReLU())
        self.voice_content = mlp(network.encoder.channels, hidden, width)
        self.face_content, self.face_identity = mlp(hidden, hidden, width), mlp(hidden, hidden, width)
        self.content, self.identity = Content(settings.scale), Identity(settings.scale)
        probes = [Content(settings.scale, width), Identity(settings.scale, width)] if settings.confusion_weight else []
        self.probes = nn.ModuleList(probes)

    @classmethod
    def check(cls, conf: Any) -> None:
        if conf.encoder.type != "framewise":
            raise ValueError("disent matches each moment with a face, so it needs encoder.type framewise")
        if min(conf.augment.crop_seconds, conf.augment.longest_crop_seconds or 1) < 0.4:
            raise ValueError("disent needs moments to choose among: make its crops 0.4 s or longer")

    def forward(self, batch: Batch, progress: float) -> Losses:
        features, rows = batch.views
        assert isinstance(self.network.encoder, Framewise)
        kept = slice(MARGIN, -MARGIN, self.settings.position_stride)
        voice_trunk, voice_identity = (each[:, kept] for each in self.network.encoder.positions(features))
        face_trunk = self.face_trunk(rows.transpose(1, 2)).transpose(1, 2)
        contents = _each_position(self.voice_content, voice_trunk), _each_position(self.face_content, face_trunk)
        identities = voice_identity.float(), _each_position(self.face_identity, face_trunk)
        with in_float32(rows):
            return self.losses(contents, identities)

    def losses(self, contents: tuple[Tensor, Tensor], identities: tuple[Tensor, Tensor]) -> Losses:
        terms = {"content": mismatch(self.content(*contents)), "identity": mismatch(self.identity(*identities))}
        total = terms["content"] + terms["identity"]
        if self.probes:
            # Each probe tries its task on the other task's vectors. It learns to succeed, and they to confuse it.
            learning, confusing = [], []
            for probe, vectors in zip(self.probes, (identities, contents), strict=True):
                fixed = {name: each.detach() for name, each in probe.named_parameters()}
                learning.append(mismatch(probe(*(each.detach() for each in vectors))))
                confusing.append(confusion(functional_call(probe, fixed, vectors)))
            terms |= {"probes": learning[0] + learning[1], "confusion": confusing[0] + confusing[1]}
            total = total + terms["probes"] + self.settings.confusion_weight * terms["confusion"]
        return Losses(total, {**terms, "spread": spread(identities[0].mean(1))})
