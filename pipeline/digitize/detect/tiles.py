"""The 2 mm tiles of a page that the ink network looks at. It takes all the others for white paper."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pipeline.digitize.masks import Mask
from pipeline.page import Image

TILE_PX = 16
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Tiles:
    """Their values have the shape (tiles + 1, side, side, channels). The last tile stands for the paper."""

    shape: tuple[int, ...]
    """Of the page, in tiles."""
    rows: Indices
    columns: Indices
    _surroundings: dict[int, Indices] = field(default_factory=dict)

    @classmethod
    def of(cls, marked: Mask) -> "Tiles":
        rows, columns = np.nonzero(marked)
        return cls(marked.shape, rows, columns)

    def mirrored(self) -> "Tiles":
        return Tiles(self.shape, self.rows, self.shape[1] - 1 - self.columns)

    def picked(self, page: Image, on_paper: int) -> Image:
        """The tiles of a picture or a map of the whole page."""
        side = len(page) // self.shape[0]
        own = page.reshape(self.shape[0], side, self.shape[1], side, -1)[self.rows, :, self.columns]
        return np.concatenate([own, np.full((1, *own.shape[1:]), on_paper, np.uint8)])

    def around(self, cells: np.ndarray, beyond: int) -> np.ndarray:
        """The 3 x 3 cells around each tile, from a map with one cell for each. The paper gets their mean."""
        padded = np.pad(cells, ((1, 1), (1, 1), (0, 0)), constant_values=beyond)
        windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3, cells.shape[2]))[:, :, 0]
        paper = np.full((1, *windows.shape[2:]), cells.mean((0, 1), np.float32), cells.dtype)
        return np.concatenate([windows[self.rows, self.columns], paper])

    def laid_out(self, values: Image) -> Image:
        """The whole page, in shape (height, width, channels)."""
        _, side, _, channels = values.shape
        whole = values.take(self._numbers, 0).swapaxes(1, 2)
        return whole.reshape(self.shape[0] * side, self.shape[1] * side, channels)

    def surroundings(self, side: int) -> Indices:
        """For each tile, the flat indices of its own cells and of one more ring, shape (tiles + 1, n, n)."""
        if side not in self._surroundings:
            step, cell = np.divmod(np.arange(-1, side + 1), side)
            firsts = (self._neighbours * side**2).take(3 * step[:, None] + step + 4, 1)
            self._surroundings[side] = firsts + (cell[:, None] * side + cell)
        return self._surroundings[side]

    @cached_property
    def _numbers(self) -> Indices:
        numbers = np.full(self.shape, len(self.rows))
        numbers[self.rows, self.columns] = np.arange(len(self.rows))
        return numbers

    @cached_property
    def _neighbours(self) -> Indices:
        """The numbers of the nine tiles around each. Paper lies beyond the page, and around paper."""
        paper = len(self.rows)
        padded = np.pad(self._numbers, 1, constant_values=paper)
        around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3))[self.rows, self.columns]
        return np.vstack([around.reshape(-1, 9), np.full(9, paper)])
