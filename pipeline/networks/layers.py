"""Layers for signals of shape (batch, channels, 1, time): on a CPU, 2-D convolutions are the fast ones."""

from torch import Tensor, nn


def convolution(
    inputs: int, outputs: int, size: int, *, stride: int = 1, dilation: int = 1, normed: bool = True
) -> nn.Sequential:
    padding = (0, dilation * (size - 1) // 2)
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, (1, size), (1, stride), padding, (1, dilation), bias=not normed),
        nn.BatchNorm2d(outputs) if normed else nn.Identity(),
        nn.ReLU(inplace=True),
    )


class Residual(nn.Module):
    def __init__(self, channels: int, size: int, dilation: int = 1, *, normed: bool = True) -> None:
        super().__init__()
        self.change = convolution(channels, channels, size, dilation=dilation, normed=normed)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.change(features)
