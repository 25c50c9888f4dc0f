from functools import partialmethod

import pytest
import torch

from bese.features.options import FbankOptions
from bese.model import pipeline
from bese.networks.ecapa import EcapaSettings
from bese.networks.estimator import EstimatorSettings
from bese.networks.framewise import FramewiseSettings
from bese.networks.logmel import LogMelSettings
from bese.networks.network import SpeakerNetwork
from bese.networks.resnet import ResNetSettings
from tests import tiny

SMALL_ECAPA = {"channels": 8, "scale": 2, "pooled_channels": 8, "bottleneck": 4}
SMALL_RESNET = {"channels": (4, 4, 8, 8), "blocks": (1, 2, 1, 1), "embedding_dim": 8}
ENCODERS = [
    ResNetSettings(**SMALL_RESNET),
    ResNetSettings(**SMALL_RESNET, time_stride=3, pooling="statistics", input_norm="mean"),
    EcapaSettings(**SMALL_ECAPA),
    EcapaSettings(**SMALL_ECAPA, time_stride=3, pooling="statistics", input_norm="level"),
    LogMelSettings(),
    FramewiseSettings(channels=8, hidden_dim=8, embedding_dim=8),
]


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("variance_from", ["levels", "quality"])
def test_padded_batches_give_each_utterance_its_own_embedding(encoder, variance_from):
    torch.manual_seed(0)
    network = SpeakerNetwork(
        FbankOptions(), encoder, EstimatorSettings(variance_from=variance_from, duration_input=True)
    )
    for _ in range(20):  # with its initial statistics, every input would get much the same embedding
        network(10 + 3 * torch.randn(4, 50, 40))
    network.estimator.duration_range.copy_(torch.tensor([0, 9]))
    network, passes = network.for_inference(), []
    utterances = [10 + 3 * torch.randn(frames, 40) for frames in (9, 130, 47, 48, 6500, 49, 101)]
    alone = network.embed_all(utterances)
    network.encoder.register_forward_hook(lambda *_: passes.append(1))
    for together, expected in zip(network.embed_all(utterances, 7000), alone, strict=True):
        assert all((a - b).norm() < 1e-4 * b.norm() for a, b in zip(together, expected, strict=True))
    assert len(passes) == 2


def test_extraction_in_batches_writes_the_same_vectors(cli, speech, model, tmp_path, monkeypatch):
    cli("extract", model, speech, tmp_path / "alone")
    monkeypatch.setattr(pipeline.Pipeline, "embed_heard", partialmethod(pipeline.Pipeline.embed_heard, together=True))
    monkeypatch.setattr(pipeline, "SECONDS_AHEAD", 10)
    cli("extract", model, speech, tmp_path / "together")
    for name in ("xvector", "variance", "encoder_xvector"):
        alone, together = (tiny.vectors(tmp_path / folder, name) for folder in ("alone", "together"))
        assert alone.keys() == together.keys()
        assert all(abs(alone[key] - together[key]).max() < 1e-4 for key in alone)
