"""The picture of one lead, which the papers' authors cut out by hand."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image

Mask = NDArray[np.bool_]
Heights = NDArray[np.float64]
"""One pixel row for each column; NaN where there is none."""

REACH_MM = 34
SAME_ROW_MM = 5
NEAR_BASELINE_MM = 2.5
BRIDGED_PX = 5


@dataclass(frozen=True, eq=False)
class Crop:
    image: Image
    baseline_px: Heights
    left_px: int = 0
    top_px: int = 0
    """Where the picture lies on the page."""

    @property
    def grey(self) -> Image:
        return cv2.cvtColor(self.image, cv2.COLOR_RGB2GRAY)


def cut(page: Image, cell: Cell, cells: Iterable[Cell]) -> Crop:
    """The cell's columns, from the row above to the row below, so that tall waves stay whole."""
    baseline = cell.row.baseline_px[cell.columns].astype(np.float64)
    level = np.median(baseline)
    offsets = [np.median(other.row.baseline_px[cell.columns]) - level for other in cells]
    above, below = (
        min(
            [
                REACH_MM * PX_PER_MM,
                *(side * each for each in offsets if side * each > SAME_ROW_MM * PX_PER_MM),
            ]
        )
        for side in (-1, 1)
    )
    top = max(round(level - above), 0)
    image = np.ascontiguousarray(page[top : round(level + below) + 1, cell.columns])
    return Crop(image, baseline - top, int(cell.columns.start), top)


def attached(ink: Mask, baseline_px: Heights) -> Mask:
    """Stands in for a tight crop: drops the ink that does not hang together with the lead's baseline."""
    bridged = cv2.dilate(ink.view(np.uint8), np.ones((BRIDGED_PX, 3), np.uint8))
    count, labels = cv2.connectedComponents(bridged)
    near = np.abs(np.arange(len(ink))[:, None] - baseline_px) <= NEAR_BASELINE_MM * PX_PER_MM
    kept = np.bincount(labels[ink & near], minlength=count) > 0
    return without_neighbours(ink & kept[labels], baseline_px)


def without_neighbours(ink: Mask, baseline_px: Heights) -> Mask:
    """Beyond halfway to the next row, ink that reaches that row stays only where a stroke leads up to it."""
    ink, level = ink.copy(), int(np.clip(np.median(baseline_px), 0, len(ink) - 1))
    for side in (ink[level:], ink[level::-1]):
        far = side[len(side) // 2 :]
        count, labels = cv2.connectedComponents(np.ascontiguousarray(far).view(np.uint8))
        reaches_next_row = np.bincount(labels[-len(far) // 3 :].ravel(), minlength=count) > 0
        led_up_to = np.convolve(side[len(side) // 4] & far[0], np.ones(7), "full")[3:-3] > 0
        far &= ~reaches_next_row[labels] | led_up_to
    return ink
