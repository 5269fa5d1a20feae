"""The ink network in 8-bit integers, on ONNX Runtime, and only where a page has ink."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
import torch
from torch import Tensor, nn

from pipeline.digitize.detect.ink_network import CODES_PER_LOGIT, ZERO_CODE, InkNetwork, fold, folded_pixels
from pipeline.digitize.detect.tiles import Tiles
from pipeline.digitize.rectify.lighting import PAPER
from pipeline.networks.onnx_session import Chain
from pipeline.page import Image

MOST_WEIGHT = 63
"""Without VNNI, two products are summed in 16 bits, which larger weights overflow."""
SUM_ZERO = 112
"""The byte that stands for zero in the sum of two levels' features, which has a sign."""
BATCH_TILES = 512
"""More would not stay in the processor's cache."""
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
    """Without padding. With a `zero` of 0, clipping to a byte is the ReLU."""

    def __init__(self, layer: nn.Module, source: _Coding, target: _Coding) -> None:
        convolution = layer[0] if isinstance(layer, nn.Sequential) else layer
        weights = convolution.weight * source.steps[:, None, None] / target.steps[:, None, None, None]
        scales = weights.abs().amax((1, 2, 3)).clamp(min=1e-12) / MOST_WEIGHT
        # The operator takes a scale and a zero for its input, its weights and its output.
        of_input = (np.float32(1), np.uint8(source.zero))
        of_weights = (_rounded(weights / scales[:, None, None, None]), scales, np.int8(0))
        of_output = (np.float32(1), np.uint8(target.zero))
        bias = (convolution.bias / target.steps / scales).round().clamp(-(2**30), 2**30).int()
        chain = Chain("uint8", convolution.in_channels)
        constants = [chain.constant(each) for each in (*of_input, *of_weights, *of_output, bias)]
        chain.append("QLinearConv", *constants, strides=convolution.stride)
        self.run = chain.finished()
        self.source_zero = source.zero

    def on_page(self, features: Image) -> Image:
        """For a 3 x 3 kernel."""
        return self.run(np.pad(features, ((0, 0), (1, 1), (1, 1), (0, 0)), constant_values=self.source_zero))

    def on_tiles(self, features: Image, tiles: Tiles) -> Image:
        """For a 3 x 3 kernel."""
        cells = features.reshape(-1, features.shape[3])
        surroundings = tiles.surroundings(features.shape[1])
        batches = np.split(surroundings, range(BATCH_TILES, len(surroundings), BATCH_TILES))
        return np.concatenate([self.run(cells.take(batch, 0)) for batch in batches])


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

    def __call__(self, image: Image, tiles: Tiles) -> Image:
        """As `InkNetwork.coded_logits`. The three fine levels are nine tenths of the work on a whole page."""
        features = [self.stem.on_tiles(255 - folded_pixels(tiles.picked(image, on_paper=PAPER)), tiles)]
        for halve, mix in self.down[:2]:
            features.append(mix.on_tiles(halve.on_tiles(features[-1], tiles), tiles))
        x = self._in_context(self.down[2][0].on_tiles(features[-1], tiles), tiles)
        for level in (2, 1, 0):
            x = self.up[level].on_tiles(_add_doubled(features.pop(), self.narrow[level].run(x)), tiles)
        return self.head.on_tiles(x, tiles)

    def _in_context(self, cells: Image, tiles: Tiles) -> Image:
        """The two coarse levels see the whole page, since a peak can be far from its baseline.

        Each tile is one cell here.
        """
        halve, mix = self.down[3]
        features = self.down[2][1].on_page(tiles.laid_out(cells)[None])
        coarsest = mix.on_page(halve.on_page(features))
        (page,) = _add_doubled(features, self.narrow[3].run(coarsest))
        return self.up[3].run(tiles.around(page, beyond=SUM_ZERO))


def _floored(steps: Tensor) -> Tensor:
    """A channel that was quiet on the pictures measured may not be on others."""
    return steps.clamp(min=float(steps.median()) / 2 + 1e-6)


def _add_doubled(fine: Image, coarse: Image) -> Image:
    """Adds in place, with each coarse pixel standing for 2 x 2 fine ones."""
    rows = fine.reshape(len(fine), -1)
    cv2.add(rows, coarse.repeat(2, 2).repeat(2, 1).reshape(rows.shape), dst=rows)
    return fine
