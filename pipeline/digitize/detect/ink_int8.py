"""The ink network in 8-bit integers: twice as fast as bfloat16, and the same on every x86 processor."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
import torch
from torch import Tensor, nn

from pipeline.digitize.detect.ink_network import CODES_PER_LOGIT, ZERO_CODE, InkNetwork, fold, folded_pixels
from pipeline.page import Image

MOST_WEIGHT = 63
"""Without VNNI, two products of a byte and a weight are summed in 16 bits, which larger weights overflow."""
SUM_ZERO = 112
"""The byte that stands for zero in the sum of two levels' features, which has a sign."""
Ranges = dict[str, Tensor]
"""For each layer, its channels' lowest and highest values, shape (2, channels)."""


def measure_ranges(network: InkNetwork, images: Iterable[Image]) -> Ranges:
    """What each layer puts out on these pictures, and what the layers that follow a sum take in."""
    seen: dict[str, list[Tensor]] = {}

    def watch(name: str, module: nn.Module) -> torch.utils.hooks.RemovableHandle:
        def note(_: nn.Module, inputs: tuple[Tensor], output: Tensor) -> None:
            for key, values in {name: output, **({f"{name}.sum": inputs[0]} if "up" in name else {})}.items():
                seen.setdefault(key, []).append(torch.stack([values.amin((0, 2, 3)), values.amax((0, 2, 3))]))

        return module.register_forward_hook(note)

    hooks = [watch(name, module) for name, module in network.layers().items()]
    with torch.inference_mode():
        for image in images:
            network(fold(image[None]))
    for hook in hooks:
        hook.remove()
    # The rarest extremes are clipped, which leaves finer steps for all other values.
    return {
        name: torch.stack([each[:, 0].quantile(0.02, 0), each[:, 1].quantile(0.98, 0)])
        for name, each in ((name, torch.stack(values)) for name, values in seen.items())
    }


@dataclass(frozen=True)
class _Coding:
    """A channel's value is its step times the byte's distance from `zero`."""

    steps: Tensor
    zero: int = 0


class _Convolution:
    def __init__(self, layer: nn.Module, source: _Coding, target: _Coding) -> None:
        convolution = layer[0] if isinstance(layer, nn.Sequential) else layer
        weights = convolution.weight * source.steps[:, None, None] / target.steps[:, None, None, None]
        self.scales = weights.abs().amax((1, 2, 3)).clamp(min=1e-12) / MOST_WEIGHT
        self.bias = convolution.bias / target.steps
        self.geometry = (list(convolution.stride), list(convolution.padding), [1, 1], 1)
        self.source_zero, self.target = source.zero, target
        self.packed = torch.ops.onednn.qconv_prepack(
            _rounded(weights / self.scales[:, None, None, None]),
            self.scales,
            1.0,
            source.zero,
            *self.geometry,
        )

    def __call__(self, features: Image) -> Image:
        """(height, width, channels) in and out. With a `zero` of 0, clipping to a byte is the ReLU."""
        inputs = torch.from_numpy(features)[None].permute(0, 3, 1, 2)
        weights = (self.packed, self.scales, torch.zeros(len(self.scales), dtype=torch.long), self.bias)
        outputs = torch.ops.onednn.qconv2d_pointwise(
            inputs,
            1.0,
            self.source_zero,
            *weights,
            *self.geometry,
            1.0,
            self.target.zero,
            None,
            "none",
            [],
            "",
        )
        return outputs[0].permute(1, 2, 0).numpy()


def _rounded(weights: Tensor) -> Tensor:
    """Neighbouring pixels are alike, so a kernel's rounding errors are made to cancel."""
    totals = weights.flatten(2).cumsum(2).round()
    whole = totals.diff(dim=2, prepend=torch.zeros_like(totals[..., :1])).reshape(weights.shape)
    return whole.clamp(-MOST_WEIGHT, MOST_WEIGHT).to(torch.int8).contiguous()


class Int8InkNetwork:
    """Takes a network whose batch norms are fused into its convolutions."""

    def __init__(self, network: InkNetwork, ranges: Ranges) -> None:
        layers, levels = network.layers(), range(len(network.up))

        def plain(name: str) -> _Coding:
            return _Coding(_floored(ranges[name][1] / 255))

        # The two terms of a sum share its steps, so that their bytes can be added as they are.
        sums = []
        for level, skip in zip(levels, ("stem", *(f"down.{level}.1" for level in levels)), strict=False):
            low, high = torch.stack([ranges[f"narrow.{level}"], ranges[f"up.{level}.sum"]], 1)
            needs = [-low.amin(0) / SUM_ZERO, high.amax(0) / (255 - SUM_ZERO), ranges[skip][1] / 255]
            sums.append(_Coding(_floored(torch.stack(needs).amax(0)), SUM_ZERO))
        skips = [*(_Coding(each.steps) for each in sums), plain(f"down.{levels[-1]}.1")]
        ups = [*(plain(f"up.{level}") for level in levels), skips[-1]]
        self.stem = _Convolution(layers["stem"], _Coding(torch.full((12,), 1 / 128)), skips[0])
        self.down = [
            (
                _Convolution(layers[f"down.{level}.0"], skips[level], plain(f"down.{level}.0")),
                _Convolution(layers[f"down.{level}.1"], plain(f"down.{level}.0"), skips[level + 1]),
            )
            for level in levels
        ]
        self.narrow = [
            _Convolution(layers[f"narrow.{level}"], ups[level + 1], sums[level]) for level in levels
        ]
        self.up = [_Convolution(layers[f"up.{level}"], sums[level], ups[level]) for level in levels]
        self.head = _Convolution(
            network.head, ups[0], _Coding(torch.full((16,), 1 / CODES_PER_LOGIT), ZERO_CODE)
        )

    def __call__(self, image: Image) -> Image:
        """As `InkNetwork.coded_logits`."""
        cells = folded_pixels(image[None])[0]
        features = [self.stem(np.invert(cells, out=cells))]
        for halve, mix in self.down:
            features.append(mix(halve(features[-1])))
        x = features.pop()
        for narrow, up in zip(reversed(self.narrow), reversed(self.up), strict=True):
            x = up(_add_doubled(features.pop(), narrow(x)))
        return self.head(x)


def _floored(steps: Tensor) -> Tensor:
    """A channel that was quiet on the pictures measured may not be on others."""
    return steps.clamp(min=float(steps.median()) / 2 + 1e-6)


def _add_doubled(fine: Image, coarse: Image) -> Image:
    """Adds in place, with each coarse pixel standing for 2 x 2 fine ones."""
    wide = np.repeat(coarse.view(f"V{coarse.shape[2]}"), 2, 1).view(np.uint8).reshape(len(coarse), -1)
    for rows in fine.reshape(len(coarse), 2, -1).swapaxes(0, 1):
        cv2.add(rows, wide, dst=rows)
    return fine
