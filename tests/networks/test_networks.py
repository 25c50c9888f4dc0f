import copy

import numpy as np
import pytest
import scipy.linalg
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from bese.audio.resample import resample
from bese.features.options import FbankOptions
from bese.networks import estimator as estimator_module
from bese.networks.ecapa import EcapaSettings
from bese.networks.estimator import EstimatorSettings, decorrelating_axes
from bese.networks.fbank import Fbank
from bese.networks.logmel import LogMelSettings
from bese.networks.network import SpeakerNetwork
from bese.networks.quality import Quality
from bese.networks.resnet import ResidualBlock, ResNet, ResNetSettings
from tests.spoken import hiss, spoken

SMALL = [
    ResNetSettings(blocks=(1, 1, 1, 1), embedding_dim=12),
    ResNetSettings(blocks=(1, 1, 1, 1), embedding_dim=12, pooling="statistics", time_stride=2, input_norm="mean"),
    EcapaSettings(channels=16, scale=4, pooled_channels=24, bottleneck=4, embedding_dim=12, input_norm="level"),
]


@pytest.mark.parametrize(("dim", "millions"), [(512, 1.44), (2048, 1.64)])
def test_fast_resnet34_has_the_published_size(dim, millions):
    encoder = ResNet(ResNetSettings(embedding_dim=dim), 40)
    assert sum(each.numel() for each in encoder.parameters()) / 1e6 == pytest.approx(millions, abs=0.01)
    shapes = []
    for stage in encoder.stages:
        stage.register_forward_hook(lambda _module, _input, output: shapes.append(tuple(output.shape[1:])))
    embedding, levels = encoder(torch.randn(2, 80, 40))
    assert shapes == [(16, 20, 80), (32, 10, 40), (64, 5, 20), (128, 5, 20)]
    assert (embedding.shape, levels.shape) == ((2, dim), (2, 368))


def test_ecapa_has_the_published_size():
    encoder = SpeakerNetwork(FbankOptions(num_mel_bins=80), EcapaSettings()).encoder
    assert sum(each.numel() for each in encoder.parameters()) / 1e6 == pytest.approx(6.2, abs=0.05)


@pytest.mark.parametrize("settings", SMALL)
def test_folding_and_loudness_leave_the_output_alone(settings):
    torch.manual_seed(0)
    network, features = SpeakerNetwork(FbankOptions(), settings, EstimatorSettings()), torch.randn(3, 70, 40)
    network(features * 3)  # moves the batch-norm statistics off their defaults
    mean, variance = network.eval()(features)
    torch.testing.assert_close(
        network.for_inference().embed(features[1] + 5), (mean[1], variance[1]), atol=1e-4, rtol=1e-3
    )


def test_a_two_hour_recording_goes_through_the_encoder_a_minute_at_a_time():
    network, lengths = SpeakerNetwork(FbankOptions(), SMALL[2]).for_inference(), []
    network.encoder.register_forward_pre_hook(lambda _module, inputs: lengths.append(inputs[0].shape[:2]))
    minute = torch.randn(6000, 40)
    torch.testing.assert_close(network.embed(minute.repeat(120, 1))[0], network.embed(minute)[0])
    assert lengths == [(1, 6000)] * 121


def test_decorrelation_is_linear_discriminant_analysis():
    rng = np.random.default_rng(0)
    voices = rng.standard_normal((500, 5)) @ rng.standard_normal((5, 5))
    first, second = voices + rng.standard_normal((2, 500, 5)) @ rng.standard_normal((5, 5))
    within, between = (first - second).T @ (first - second) / 1000, (first.T @ second + second.T @ first) / 1000
    axes = decorrelating_axes(lambda: [(torch.tensor(first), torch.tensor(second))], 1e-12).numpy()
    np.testing.assert_allclose(axes.T @ within @ axes, np.eye(5), atol=1e-6)
    np.testing.assert_allclose(
        axes.T @ between @ axes, np.diag(scipy.linalg.eigvalsh(between, within)[::-1]), atol=1e-4
    )


def test_the_estimator_starts_at_the_within_pair_variance():
    torch.manual_seed(0)
    network = SpeakerNetwork(FbankOptions(), SMALL[0], EstimatorSettings())
    first = torch.randn(2000, 12 + 368 + 1)
    network.estimator.initialise(first, first + 0.3 * 2**0.5 * torch.randn_like(first))
    torch.testing.assert_close(network.estimator(first)[1].mean(0), torch.full((12,), 0.09), rtol=0.15, atol=0)


def test_a_narrow_resnet_has_the_gradients_that_float64_gives():
    torch.manual_seed(0)
    single = ResNet(ResNetSettings(channels=(8, 16, 32, 64), blocks=(1, 1, 1, 1), embedding_dim=4), 40)
    double = copy.deepcopy(single).double()
    for frames in (178, 248, 398):
        maps = torch.randn(4, 8, 20, frames).contiguous(memory_format=torch.channels_last)
        single.stages[1](maps).square().sum().backward()
        double.stages[1](maps.double()).square().sum().backward()
    found, expected = (encoder.stages[1][0].shortcut[0].weight.grad for encoder in (single, double))
    assert (found - expected).norm() < 1e-2 * expected.norm()


def test_a_shortcut_is_a_strided_convolution():
    block, maps = ResidualBlock(3, 6, 2, False).eval(), torch.randn(2, 3, 5, 8)
    shortcut = block.shortcut[1](torch.conv2d(maps, block.shortcut[0].weight, stride=2))
    torch.testing.assert_close(block(maps), (block.branch(maps) + shortcut).relu())


def quality_estimator(**changes):
    settings = {"variance_from": "quality", "decorrelate": 5, "means": "unit", "prior": True, **changes}
    torch.manual_seed(0)
    return SpeakerNetwork(FbankOptions(num_mel_bins=8), LogMelSettings(), EstimatorSettings(**settings)).estimator


def paired_rows(count):
    generator = torch.Generator().manual_seed(1)
    voices = torch.randn(count, 97, generator=generator) * torch.linspace(3, 0.1, 97) ** 4 / 30
    return [voices + torch.randn(count, 97, generator=generator) for _ in range(2)]


def test_statistics_are_streamed_in_blocks_with_the_same_result(monkeypatch):
    class Largest(TorchDispatchMode):
        rows = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor) and result.ndim == 2 and not function.is_view:
                self.rows = max(self.rows, len(result))
            return result

    pairs, whole, streamed = paired_rows(6000), quality_estimator(), quality_estimator()
    whole.initialise(*pairs)
    monkeypatch.setattr(estimator_module, "PAIRS_AT_ONCE", 1000)
    with Largest() as largest:
        streamed.initialise(*pairs)
    assert largest.rows == 2 * 1000
    torch.testing.assert_close(streamed.axes.abs(), whole.axes.abs(), atol=0.02, rtol=0)


def test_restored_lengths_give_the_voice_one_size_whatever_the_noise():
    plain, restored = quality_estimator(), quality_estimator(restore_length=True)
    for each in (plain, restored):
        each.initialise(*paired_rows(500))
        each.layers[-1].weight.data *= 20
    rows = paired_rows(50)[0]
    (unit, noise), (mean, variance) = plain.eval()(rows), restored.eval()(rows)
    assert noise.sum(1).std() > 0.005
    torch.testing.assert_close(mean.square().sum(1) - variance.sum(1), (1 - plain.within.sum()).expand(50))
    torch.testing.assert_close(mean / variance.sqrt(), unit / noise.sqrt())


def test_quality_sees_noise_and_bandwidth_but_not_the_level():
    def measures(samples):
        return Quality(40)(Fbank(FbankOptions())(torch.from_numpy(samples)[None])).view(8, 8)

    speech = spoken(0, 0)
    clean, noisy = measures(speech), measures(speech + hiss(len(speech) / 16000, speech.std()))
    narrow = measures(resample(resample(speech, 16000, 8000), 8000, 16000))
    torch.testing.assert_close(measures(speech / 20), clean, atol=1e-3, rtol=0)
    assert (noisy[1:3].mean(1) < 0.6 * clean[1:3].mean(1)).all()
    assert narrow[0, -1] < clean[0, -1] - 3 and abs(narrow[0, 1] - clean[0, 1]) < 0.5
