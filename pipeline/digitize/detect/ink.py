"""Runs the ink network over a straightened page."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import load_file
from scipy.special import expit

from pipeline.digitize.detect.ink_int8 import Int8InkNetwork
from pipeline.digitize.detect.ink_network import (
    COARSE_MAPS,
    CODES_PER_LOGIT,
    FINE_MAPS,
    STRIDE,
    ZERO_CODE,
    InkNetwork,
)
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.networks import fuse_batch_norms, has_fast_bfloat16, load_weights, weights_path
from pipeline.page import Image

log = logging.getLogger(__name__)

RANGES_FILE = "ink_ranges.safetensors"
MOST_BAND_PIXELS = 5_000_000
"""A whole A4 or Letter page, which then has no overlap to compute twice."""
OVERLAP_PX = 64
MOST_INT8_ERROR = 0.03
"""In the mean probability of a stroke's pixels. Rounding alone makes under a third of this."""
CHANCES = expit((np.arange(256, dtype=np.float32) - ZERO_CODE) / CODES_PER_LOGIT)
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
        return self.kinds[:, 3] > np.maximum.reduce(list(self.kinds.T[:3]))

    @cached_property
    def places(self) -> Indices:
        """A rising number for each pixel, by which those of a stretch of a column can be looked up."""
        return self.x * self.size_px[1] + self.y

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


def find_ink(lit: Image, *, mirrored_too: bool = False) -> Ink:
    """Takes an evenly lit page with even sides. Upright bands bound the memory."""
    height, width = lit.shape[:2]
    bands = -(-height * width // MOST_BAND_PIXELS)
    edges = np.linspace(0, -(-width // STRIDE), bands + 1).astype(int) * STRIDE
    pixels, marks = [], []
    for start, stop in pairwise(edges.tolist()):
        left = max(start - OVERLAP_PX, 0)
        band = lit[:, left : stop + OVERLAP_PX]
        band = cv2.copyMakeBorder(
            band, 0, -height % STRIDE, 0, -band.shape[1] % STRIDE, cv2.BORDER_CONSTANT, value=(250,) * 3
        )
        codes = _both_ways(band) if mirrored_too else ink_network()(band)
        codes = codes[: height // 2, (start - left) // 2 : (min(stop, width) - left) // 2]
        pixels.append(_stroke_pixels(codes, start))
        # The text and separator bytes lie side by side, and are copied as one.
        marks.append(
            np.ascontiguousarray(codes.view(np.uint16)[..., (8 + COARSE_MAPS.index("text")) // 2, None])
        )
    x, y, values = (np.concatenate(part) for part in zip(*pixels, strict=True))
    # They come row by row, and NumPy sorts 16-bit numbers in linear time.
    order = np.argsort(x.astype(np.uint16), kind="stable")
    values = values.T.take(order, 1)
    text, separators = cv2.split(cv2.LUT(np.hstack(marks).view(np.uint8), (CHANCES * 255).astype(np.uint8)))
    return Ink((width, height), x[order], y[order], values[0], values[1], values[2:].T, text, separators)


def _both_ways(band: Image) -> Image:
    """The strokes' logits averaged with those of the mirror image. Text is seen only the right way round."""
    codes, mirrored = ink_network()(band), cv2.flip(ink_network()(cv2.flip(band, 1)), 1)
    fine = 4 * len(FINE_MAPS)
    # Each cell's left and right pixels have changed places too.
    order = [*(channel ^ 1 for channel in range(fine)), *range(fine, fine + COARSE_MAPS.index("text"))]
    codes[..., : len(order)] = (codes[..., : len(order)].astype(np.uint16) + mirrored[..., order] + 1) // 2
    return codes


def _stroke_pixels(codes: Image, left: int) -> tuple[Indices, Indices, Plane]:
    # The top bits of a cell's four `line` bytes are tested at once.
    has_line = (codes.view(np.uint32)[..., 0] & 0x80808080) != 0
    row, column = np.divmod(np.flatnonzero(has_line), codes.shape[1])
    cells = codes.view("V16")[row, column].view(np.uint8)
    each, corner = np.divmod(np.flatnonzero(cells[:, :4] >= 0x80), 4)
    own = (cells.take(16 * each + corner + 4 * fine) for fine in range(len(FINE_MAPS)))
    values = CHANCES.take(np.column_stack([*own, cells[:, 8:12].take(each, 0)]))
    return left + 2 * column[each] + corner % 2, 2 * row[each] + corner // 2, values


@cache
def ink_network() -> Callable[[Image], Image]:
    """In int8 where the weights have their ranges beside them and this torch and processor can run it."""
    network = fuse_batch_norms(load_weights(InkNetwork(), "ink"))
    if (ranges := weights_path("ink").with_name(RANGES_FILE)).exists():
        try:
            fast = Int8InkNetwork(network, load_file(ranges))
            if _int8_error(fast, network) < MOST_INT8_ERROR:
                return fast
            log.warning("the ink network runs in floating point: int8 gives other answers here")
        except (AttributeError, RuntimeError) as error:
            log.warning("the ink network runs in floating point: int8 failed (%s)", type(error).__name__)
    return network.to(torch.bfloat16 if has_fast_bfloat16() else torch.float32).coded_logits


def _int8_error(fast: Int8InkNetwork, network: InkNetwork) -> float:
    """On a drawn wave."""
    picture, x = np.full((128, 192, 3), 250, np.uint8), np.arange(192)
    wave = np.column_stack([x, 90 - 60 * np.sin(x / 30) ** 40]).astype(np.int32)
    cv2.polylines(picture, [wave], False, (0, 0, 0), 2, cv2.LINE_AA)
    expected, got = (CHANCES[run(picture)[..., :8]] for run in (network.coded_logits, fast))
    on_line = np.maximum(expected, got)[..., :4].max(2) > 0.5
    return float(np.abs(expected - got)[on_line].sum() / (8 * on_line.sum() + 1))
