"""Runs the ink network over a straightened page."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from pipeline.digitize.detect.ink_network import COARSE_MAPS, STRIDE, InkNetwork, fold
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.networks import has_fast_bfloat16, load_weights
from pipeline.page import Image

LINE_LOGIT = -2.0
"""Low, so that a faint stroke stays in one piece; the tracer weighs each pixel by its probability."""
BAND_PX = 640
OVERLAP_PX = 64
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Ink:
    """The pixels on a pen stroke, sorted by column and then by row, and the page's text and separators."""

    size_px: tuple[int, int]
    x: Indices
    y: Indices
    line: Plane
    below: Plane
    kinds: Plane
    """Shape (pixels, 4): upper, middle, lower, pulse."""
    text: Image
    separators: Image
    """Both at half resolution, 255 for certain."""

    @cached_property
    def is_pulse(self) -> NDArray[np.bool_]:
        return self.kinds[:, 3] > self.kinds[:, :3].max(1)

    def left_of(self, column: int) -> "Ink":
        kept = slice(int(np.searchsorted(self.x, column)))
        return replace(
            self,
            x=self.x[kept],
            y=self.y[kept],
            line=self.line[kept],
            below=self.below[kept],
            kinds=self.kinds[kept],
        )

    def upside_down(self) -> "Ink":
        width, height = self.size_px
        return Ink(
            self.size_px,
            width - 1 - self.x[::-1],
            height - 1 - self.y[::-1],
            self.line[::-1],
            1 - self.below[::-1],
            self.kinds[::-1][:, [2, 1, 0, 3]],
            cv2.flip(self.text, -1),
            cv2.flip(self.separators, -1),
        )


def find_ink(lit: Image) -> Ink:
    """Takes an evenly lit page with even sides. Upright bands keep the work small and in cache."""
    network, dtype = ink_network()
    height, width = lit.shape[:2]
    padded = cv2.copyMakeBorder(
        lit, 0, -height % STRIDE, 0, -width % STRIDE, cv2.BORDER_CONSTANT, value=(250,) * 3
    )
    pixels, marks = [], []
    for start in range(0, width, BAND_PX):
        left = max(start - OVERLAP_PX, 0)
        band = padded[None, :, left : start + BAND_PX + OVERLAP_PX]
        with torch.inference_mode():
            logits = network(fold(band, dtype))[0].permute(1, 2, 0)
            logits = logits[: height // 2, (start - left) // 2 : (min(start + BAND_PX, width) - left) // 2]
            pixels.append(_stroke_pixels(logits, start))
            first = 8 + COARSE_MAPS.index("text")
            marks.append(
                logits[..., first : first + 2].contiguous().sigmoid_().mul_(255).to(torch.uint8).numpy()
            )
    x, y, values = (np.concatenate(part) for part in zip(*pixels, strict=True))
    order = np.argsort(x * height + y)
    values = values[order]
    return Ink(
        (width, height),
        x[order],
        y[order],
        values[:, 0],
        values[:, 1],
        values[:, 2:],
        *cv2.split(np.hstack(marks)),
    )


def _stroke_pixels(logits: torch.Tensor, left: int) -> tuple[Indices, Indices, Plane]:
    on_line = (logits[..., :4].contiguous() > LINE_LOGIT).numpy()
    row, column, corner = np.unravel_index(np.flatnonzero(on_line), on_line.shape)
    cells = logits[torch.from_numpy(row), torch.from_numpy(column)].float().sigmoid().numpy()
    each = np.arange(len(corner))
    values = np.column_stack([cells[each, corner], cells[each, 4 + corner], cells[:, 8:12]])
    return left + 2 * column + corner % 2, 2 * row + corner // 2, values


@cache
def ink_network() -> tuple[nn.Module, torch.dtype]:
    network = load_weights(InkNetwork(), "ink")
    for module in list(network.modules()):
        if isinstance(module, nn.Sequential) and isinstance(module[1], nn.BatchNorm2d):
            module[0], module[1] = fuse_conv_bn_eval(module[0], module[1]), nn.Identity()
    dtype = torch.bfloat16 if has_fast_bfloat16() else torch.float32
    return network.to(dtype, memory_format=torch.channels_last), dtype
