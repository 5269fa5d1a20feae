"""Runs the ink network over a straightened page."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import cv2
import numpy as np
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
from pipeline.digitize.detect.marks import marked_tiles
from pipeline.digitize.detect.tiles import TILE_PX, Indices, Tiles
from pipeline.digitize.masks import Mask
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PAPER
from pipeline.networks import load_weights, weights_path
from pipeline.networks.inference import fuse_batch_norms
from pipeline.page import Image

RANGES_FILE = "ink_ranges.safetensors"
MOST_BAND_TILES = 12_000
"""They take about 70 MB. Most pages have fewer, and then no overlap to compute twice."""
OVERLAP_PX = 128
"""About as far as the network sees."""
FINE = 4 * len(FINE_MAPS)
TEXT = FINE + COARSE_MAPS.index("text")
"""Of the network's channels, where the fine maps end, and where text and then separators lie."""
CHANCES = expit((np.arange(256, dtype=np.float32) - ZERO_CODE) / CODES_PER_LOGIT)
CERTAINTIES = (CHANCES * 255).astype(np.uint8)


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

    @cached_property
    def column_counts(self) -> Indices:
        """Repeating a value for each column so often gives one for each pixel."""
        return np.bincount(self.x, minlength=self.size_px[0])

    def left_of(self, column: int) -> "Ink":
        return self.only(slice(int(np.searchsorted(self.x, column))))

    def only(self, kept: slice | NDArray[np.bool_]) -> "Ink":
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
    margins = (0, -height % STRIDE, 0, -width % STRIDE)
    page = cv2.copyMakeBorder(lit, *margins, cv2.BORDER_CONSTANT, value=(PAPER,) * 3)
    marked = marked_tiles(page)
    network = _both_ways if mirrored_too else ink_network()
    pixels = []
    maps = []
    for start, stop in pairwise(_band_edges_px(marked)):
        left = max(start - OVERLAP_PX, 0)
        right = stop + OVERLAP_PX
        tiles = Tiles.of(marked[:, left // TILE_PX : right // TILE_PX])
        codes = network(page[:, left:right], tiles)
        x, y, values = _stroke_pixels(codes, tiles, left)
        is_own = (x >= start) & (x < min(stop, width)) & (y < height)
        pixels.append((x[is_own], y[is_own], values.compress(is_own, 0)))
        of_band = tiles.laid_out(CERTAINTIES.take(codes[..., TEXT : TEXT + 2]))
        maps.append(of_band[: height // 2, (start - left) // 2 : (min(stop, width) - left) // 2])
    x, y, values = (np.concatenate(part) for part in zip(*pixels, strict=True))
    # Each column comes from the top down, and NumPy sorts 16-bit numbers in linear time.
    order = np.argsort(x.astype(np.uint16), kind="stable")
    values = CHANCES.take(values.T.take(order, 1))
    text, separators = cv2.split(np.hstack(maps))
    return Ink((width, height), x[order], y[order], values[0], values[1], values[2:].T, text, separators)


def _band_edges_px(marked: Mask) -> list[int]:
    """The bands hold about equally many tiles."""
    totals = marked.sum(0).reshape(-1, STRIDE // TILE_PX).sum(1).cumsum()
    shares = np.linspace(0, totals[-1], totals[-1] // MOST_BAND_TILES + 2)[1:-1]
    return (STRIDE * np.unique([0, *np.searchsorted(totals, shares), len(totals)])).tolist()


def _both_ways(band: Image, tiles: Tiles) -> Image:
    """The strokes' logits averaged with those of the mirror image. Text is seen only the right way round."""
    codes = ink_network()(band, tiles)
    mirrored = ink_network()(cv2.flip(band, 1), tiles.mirrored())[:, :, ::-1]
    # Each cell's left and right pixels have changed places too.
    order = [*(channel ^ 1 for channel in range(FINE)), *range(FINE, TEXT)]
    for channel, other in enumerate(order):
        codes[..., channel] = (codes[..., channel].astype(np.uint16) + mirrored[..., other] + 1) // 2
    return codes


def _stroke_pixels(codes: Image, tiles: Tiles, left: int) -> tuple[Indices, Indices, Image]:
    """Their places, and their codes for the two fine maps and the four kinds."""
    codes = codes[:-1]
    # The top bits of a cell's four `line` bytes are tested at once.
    with_line = np.flatnonzero((codes.view(np.uint32)[..., 0] & 0x80808080) != 0)
    cells = codes.reshape(-1, codes.shape[3]).take(with_line, 0)
    each, corner = np.divmod(np.flatnonzero(cells[:, :4] >= 0x80), 4)
    own = (cells.take(16 * each + corner + 4 * fine) for fine in range(len(FINE_MAPS)))
    tile, row, column = np.unravel_index(with_line, codes.shape[:3])
    x = left + TILE_PX * tiles.columns[tile] + 2 * column
    y = TILE_PX * tiles.rows[tile] + 2 * row
    values = np.column_stack([*own, cells[:, FINE:TEXT].take(each, 0)])
    return x[each] + (corner & 1), y[each] + (corner >> 1), values


@cache
def ink_network() -> Callable[[Image, Tiles], Image]:
    """In int8 where the weights have their ranges beside them."""
    network = fuse_batch_norms(load_weights(InkNetwork(), "ink"))
    ranges = weights_path("ink").with_name(RANGES_FILE)
    if ranges.exists():
        return Int8InkNetwork(network, load_file(ranges))
    return network.coded_logits
