"""A faster form, for inference, of the layers that our networks slide along a signal or a line of text."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class RowConvolution(nn.Module):
    """A convolution along one row and its ReLU, as a matrix product.

    On inputs as small as a beat or a line of text, oneDNN takes longer to set up than to compute.
    """

    def __init__(self, convolution: nn.Conv2d) -> None:
        super().__init__()
        self.matrix = convolution.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1).detach().contiguous()
        self.bias = convolution.bias.detach()
        self.taps, self.stride = convolution.kernel_size[1], convolution.stride[1]
        self.dilation, self.padding = convolution.dilation[1], int(convolution.padding[1])

    @staticmethod
    def can_replace(module: nn.Module) -> bool:
        layers = [type(layer) for layer in module.children()]
        return layers == [nn.Conv2d, nn.Identity, nn.ReLU] and module[0].kernel_size[0] == 1

    def forward(self, features: Tensor) -> Tensor:
        count, channels, height, width = features.shape
        rows = functional.pad(features.permute(0, 2, 3, 1), (0, 0, self.padding, self.padding)).contiguous()
        padded = width + 2 * self.padding
        outputs = (padded - self.dilation * (self.taps - 1) - 1) // self.stride + 1
        windows = rows.as_strided(
            (count * height, outputs, self.taps, channels),
            (padded * channels, self.stride * channels, self.dilation * channels, 1),
        )
        products = torch.addmm(self.bias, windows.reshape(-1, len(self.matrix)), self.matrix)
        return products.relu_().view(count, height, outputs, -1).permute(0, 3, 1, 2)
