import pytest
import torch

from bese.networks.pooling import StatisticsPooling


@pytest.mark.parametrize(("precision", "tolerance"), [(torch.float32, 1e-5), (torch.bfloat16, 2e-2)])
def test_statistics_pooling_has_autograds_gradient(precision, tolerance):
    torch.manual_seed(0)
    frames, slopes = torch.randn(3, 20, 5).relu().to(precision).requires_grad_(), torch.randn(3, 10)
    exact = frames.detach().double().requires_grad_()
    expected, found = torch.cat([exact.mean(1), exact.std(1, correction=0)], 1), StatisticsPooling(5)(frames)
    expected.backward(slopes.double())
    found.backward(slopes)
    torch.testing.assert_close(found, expected.float())
    assert (frames.grad - exact.grad).norm() < tolerance * exact.grad.norm()
