"""Layers for signals of shape (batch, channels, 1, time): on a CPU, 2-D convolutions are the fast ones."""

import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from pipeline.networks import Network


def convolution(inputs: int, outputs: int, size: int, *, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    padding = (0, dilation * (size - 1) // 2)
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, (1, size), (1, stride), padding, (1, dilation), bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class Residual(nn.Module):
    def __init__(self, channels: int, size: int, dilation: int = 1) -> None:
        super().__init__()
        self.change = convolution(channels, channels, size, dilation=dilation)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.change(features)


def fused(network: Network) -> Network:
    """Folds each batch norm into its convolution. The same result comes sooner, but it cannot learn."""
    for layers in [each for each in network.modules() if isinstance(each, nn.Sequential)]:
        if len(layers) > 1 and isinstance(layers[1], nn.BatchNorm2d):
            layers[0] = fuse_conv_bn_eval(layers[0], layers[1]).to(memory_format=torch.channels_last)
            del layers[1]
    return network
