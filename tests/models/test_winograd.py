import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bese.features.options import FbankOptions
from bese.models.ecapa import EcapaSettings
from bese.models.network import SpeakerNetwork
from bese.models.resnet import ResNetSettings
from bese.models.winograd import WinogradConv, use_winograd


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
