from unittest import mock

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bese.features.options import FbankOptions
from bese.networks import winograd
from bese.networks.ecapa import EcapaSettings
from bese.networks.network import SpeakerNetwork
from bese.networks.resnet import ResNet, ResNetSettings
from bese.networks.winograd import WinogradConv, convolve_by_bands, use_winograd


@given(st.integers(1, 3), st.integers(1, 5), st.integers(1, 5), st.integers(1, 17), st.integers(1, 14))
def test_any_shape_equals_the_convolution_in_float64(batch, inputs, outputs, bands, frames):
    torch.manual_seed(0)
    conv, maps = torch.nn.Conv2d(inputs, outputs, 3, padding=1), torch.randn(batch, inputs, bands, frames)
    found = WinogradConv(conv.requires_grad_(False))(maps)
    torch.testing.assert_close(found.double(), conv.double()(maps.double()), atol=5e-5, rtol=0)


@pytest.mark.parametrize(("settings", "count"), [(ResNetSettings(), 17), (EcapaSettings(), 0)])
def test_only_wide_square_convolutions_without_a_stride_are_replaced(settings, count):
    network = SpeakerNetwork(FbankOptions(), settings).for_inference()
    use_winograd(network)
    assert sum(isinstance(module, WinogradConv) for module in network.modules()) == count


@given(st.integers(1, 3), st.integers(1, 5), st.integers(1, 5), st.integers(1, 9))
def test_convolving_by_bands_has_the_values_and_gradients_of_float64(batch, inputs, outputs, frames):
    torch.manual_seed(0)
    sides = [
        torch.randn(batch, inputs, 5, frames).requires_grad_(),
        torch.randn(outputs, inputs, 3, 3).requires_grad_(),
    ]
    found, expected = convolve_by_bands(*sides), torch.conv2d(*(each.double() for each in sides), padding=1).float()
    slopes = torch.randn_like(found)
    both = [(each, *torch.autograd.grad(each, sides, slopes)) for each in (found, expected)]
    torch.testing.assert_close(*both, atol=2e-4, rtol=0)


def test_trainings_shortcuts_leave_a_resnets_gradient_as_it_is():
    torch.manual_seed(0)
    encoder = ResNet(ResNetSettings(channels=(4, 4, 64, 128), blocks=(1, 1, 1, 1), embedding_dim=4), 40).double()
    features, gradients = torch.randn(3, 20, 40).double(), []
    for shortcuts in (True, False):
        for module in encoder.modules():
            module.training = shortcuts or isinstance(module, torch.nn.BatchNorm2d)
        with mock.patch.object(winograd, "convolve_by_bands", wraps=convolve_by_bands) as by_bands:
            loss = encoder.encode(features).embedding.sin().sum()
        assert by_bands.call_count == 2 * shortcuts
        gradients.append(torch.autograd.grad(loss, list(encoder.parameters())))
    torch.testing.assert_close(*gradients)
