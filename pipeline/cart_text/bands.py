"""Finds the lines of text in the ink network's map of text, and cuts them out for the recognizer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import ndimage

from pipeline.cart_text.lines import Floats
from pipeline.digitize.masks import Mask, stretches
from pipeline.digitize.rectify.lighting import PAPER, PX_PER_MM
from pipeline.page import Image

MAP_STEP_PX = 2
"""The map of text has half the page's resolution."""
BLANK_RGB = (PAPER,) * 3
_FAINTEST = 70
_OF_LOCAL_PEAK = 0.62
"""Between two close lines the map dips without reaching zero, so the threshold follows its peaks."""
_PEAK_REACH_MM = 2
_WORD_GAP_MM = 2.5
_CAPITALS_MM = (0.9, 9.0)
_SHORTEST_TO_SLANT = 4
"""In capital heights. The slant of anything shorter is noise."""
_END_MARGIN = 0.9
"""In capital heights. The map fades over the first and last sign."""
_ALONG_A_LINE = np.linspace(-0.45, 0.45, 9)[:, None]


@dataclass(frozen=True, eq=False)
class Band:
    """The strip that a line's capitals fill, in pixels of the page."""

    middle_px: Floats
    direction: Floats
    length_px: float
    height_px: float

    def reversed(self) -> "Band":
        return replace(self, direction=-self.direction)

    def turned_like(self, other: "Band") -> "Band":
        return self if self.direction @ other.direction > 0 else self.reversed()

    def offset_px(self, other: "Band") -> Floats:
        """Of its middle, along this line and down from it."""
        return np.array([self.direction, self._down]) @ (other.middle_px - self.middle_px)

    def middle_part(self, capital_heights: float) -> "Band":
        return replace(self, length_px=min(self.length_px, capital_heights * self.height_px))

    def outline_px(self, margin: float = 0) -> Floats:
        """Its four corners, with a margin in capital heights."""
        along = self.direction * (self.length_px / 2 + margin * self.height_px)
        across = self._down * (0.5 + margin) * self.height_px
        return self.middle_px + np.array([-along - across, along - across, along + across, across - along])

    def cut(self, page: Image, rows: int, capital_rows: float, stretch: float) -> tuple[Image, Floats]:
        """A level picture of the line, and the affine map from its pixels to the page's."""
        down_px = self.height_px / capital_rows
        along_px = down_px / stretch
        columns = round((self.length_px + 2 * _END_MARGIN * self.height_px) / along_px)
        axes = np.column_stack([self.direction * along_px, self._down * down_px])
        to_page = np.column_stack([axes, self.middle_px - axes @ ((columns - 1) / 2, (rows - 1) / 2)])
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(page, to_page, (columns, rows), flags=flags, borderValue=BLANK_RGB), to_page

    @property
    def _down(self) -> Floats:
        return np.array([-self.direction[1], self.direction[0]])


def find_bands(text_map: Image) -> list[Band]:
    """The lines that run across the page, level or askew."""
    smooth = cv2.blur(text_map, (5, 1))
    peaks = cv2.dilate(smooth, np.ones((2 * _in_map(_PEAK_REACH_MM) + 1, 1), np.uint8))
    mask = (smooth > np.maximum(cv2.convertScaleAbs(peaks, alpha=_OF_LOCAL_PEAK), _FAINTEST)).astype(np.uint8)
    mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((1, _in_map(_WORD_GAP_MM) + 1), np.uint8))
    bands = [_band_through(*blob) for blob in _blobs(mask)]
    return [band for band in bands if _CAPITALS_MM[0] <= band.height_px / PX_PER_MM <= _CAPITALS_MM[1]]


def _blobs(mask: Image) -> Iterator[tuple[Mask, int, int]]:
    """Each with its left and top. Most rows of the mask are empty, and are not searched."""
    for first, stop in stretches(mask.max(axis=1) > 0):
        numbers = cv2.connectedComponents(mask[first:stop], connectivity=4)[1]
        for number, (rows, columns) in enumerate(ndimage.find_objects(numbers), start=1):
            yield numbers[rows, columns] == number, columns.start, first + rows.start


def paint(mask: Image, band: Band) -> None:
    """Marks a line in a mask of the size of the map of text."""
    outline = band.outline_px(margin=0.5) / MAP_STEP_PX
    cv2.fillConvexPoly(mask, outline.round().astype(np.int32), 1)


def is_painted(mask: Image, band: Band) -> bool:
    """Whether most of a line lies on the marks."""
    along = _ALONG_A_LINE * band.length_px * band.direction
    points = ((band.middle_px + along) / MAP_STEP_PX).astype(int).clip(0, np.array(mask.shape[::-1]) - 1)
    return bool(mask[points[:, 1], points[:, 0]].mean() > 0.6)


def _band_through(blob: Mask, left: int, top: int) -> Band:
    """Fits the middles of the blob's columns, leaving out the thin ones in which the map fades."""
    heights = blob.sum(axis=0)
    middles = (np.arange(len(blob)) @ blob) / heights
    height = float(np.percentile(heights, 70))
    full = np.flatnonzero((heights >= 0.7 * height) & (heights <= 1.3 * height))
    width = blob.shape[1]
    slope = 0.0
    if width > _SHORTEST_TO_SLANT * height and len(full) > height:
        centred = full - full.mean()
        slope = float(centred @ middles[full] / (centred @ centred))
    x = (width - 1) / 2
    y = float(np.median(middles + slope * (x - np.arange(width))))
    secant = float(np.hypot(1, slope))
    return Band(
        MAP_STEP_PX * np.array([left + x, top + y]) + 0.5,
        np.array([1, slope]) / secant,
        MAP_STEP_PX * width * secant,
        MAP_STEP_PX * height / secant,
    )


def _in_map(length_mm: float) -> int:
    return round(length_mm * PX_PER_MM / MAP_STEP_PX)
