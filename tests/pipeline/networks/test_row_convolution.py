import pytest
import torch
from torch import nn

from pipeline.measure.layers import convolution
from pipeline.networks import fuse_batch_norms
from pipeline.networks.row_convolution import RowConvolution


@pytest.mark.parametrize(("size", "stride", "dilation"), [(1, 1, 1), (7, 2, 1), (3, 1, 37)])
@pytest.mark.parametrize("length", [1, 30, 31])
def test_a_fused_layer_gives_what_was_trained(size, stride, dilation, length):
    torch.manual_seed(0)
    network = nn.Sequential(convolution(3, 5, size, stride=stride, dilation=dilation))
    network(2 * torch.randn(4, 3, 1, 50) + 1)
    inputs = torch.randn(2, 3, 1, length)
    with torch.no_grad():
        expected = network.eval()(inputs)
        assert isinstance(fuse_batch_norms(network)[0], RowConvolution)
        torch.testing.assert_close(network(inputs), expected)
