"""Finds barcodes, which show where a sticker is even if its print does not."""

import cv2
import numpy as np

from pipeline.cart_text.bands import MAP_STEP_PX, Band
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image

_ONE_WAY = 2
_LEAST_STRIPINESS = 5
"""In grey levels from pixel to pixel. Both were set on generated stickers."""
_PATCH_PX = tuple(round(side_mm * PX_PER_MM / MAP_STEP_PX) for side_mm in (8, 1.5))
_CORE_MM = 2
"""So much of the bars' height is looked at. No barcode is lower."""
_SHORTEST_MM = 20
"""With its margins. A screenshot's grid can pass for a shorter one."""
_ROWS = 8
_ROWS_ALIKE = 0.7
"""The share of a line's contrast that all its rows have in common. Letters have less."""
_FEWEST_BARS = 12
_LEAST_DARK_SHARE = 0.3
"""More than the lines of a grid have."""
_MOST_ON_THE_GRID = 0.7
"""A fax can make bars of the millimetre lines. A barcode's are unevenly spaced."""
STICKER_REACH_MM = 14
"""From the middle of a barcode, across the nearest two lines of its sticker."""
_PRINT_DARKNESS = 25
"""In grey levels, along a row and above the palest rows. Smeared letters reach it; a trace does not."""
_LEAST_PRINT_MM = 3
"""More than one line, such as the barcode's own digits."""
_LIKE_THE_BARS = 0.5


def find_barcodes(page: Image) -> list[Band]:
    """Those that run about level, or about upright."""
    half = cv2.resize(
        cv2.extractChannel(page, 1),
        None,
        fx=1 / MAP_STEP_PX,
        fy=1 / MAP_STEP_PX,
        interpolation=cv2.INTER_AREA,
    )
    across = cv2.absdiff(half[1:, 1:], half[1:, :-1])
    down = cv2.absdiff(half[1:, 1:], half[:-1, 1:])
    level = _striped(across, down, _PATCH_PX)
    upright = _striped(down, across, _PATCH_PX[::-1])
    return [band for band in (*level, *upright) if is_barcode(page, band)]


def _striped(along: Image, across: Image, patch_px: tuple[int, ...]) -> list[Band]:
    """`along` and `across` are the changes from pixel to pixel. Letters change both ways."""
    stripiness = cv2.addWeighted(cv2.blur(along, patch_px), 1, cv2.blur(across, patch_px), -_ONE_WAY, 0)
    mask = (stripiness > _LEAST_STRIPINESS).astype(np.uint8)
    mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones(patch_px[::-1], np.uint8))
    bands = []
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        corners_px = MAP_STEP_PX * cv2.boxPoints(cv2.minAreaRect(outline)).astype(float)
        side = max(np.diff(corners_px[:3], axis=0), key=np.linalg.norm)
        length_px = float(np.linalg.norm(side))
        bands.append(Band(corners_px.mean(axis=0), side / length_px, length_px, _CORE_MM * PX_PER_MM))
    return bands


def is_barcode(page: Image, band: Band) -> bool:
    if band.length_px < _SHORTEST_MM * PX_PER_MM:
        return False
    picture, _ = band.cut(page, _ROWS, _ROWS, stretch=band.height_px / _ROWS)
    grey = picture[..., 1].astype(np.float32)
    columns = grey.mean(axis=0)
    is_dark = columns < np.mean(np.percentile(columns, (5, 95)))
    pitches_px = np.diff(np.flatnonzero(is_dark[1:] > is_dark[:-1]))
    is_striped = columns.var() > _ROWS_ALIKE * grey.var()
    if not is_striped or len(pitches_px) < _FEWEST_BARS or is_dark.mean() < _LEAST_DARK_SHARE:
        return False
    is_on_the_grid = np.abs(pitches_px - PX_PER_MM) <= 1
    return bool(is_on_the_grid.mean() < _MOST_ON_THE_GRID)


def has_print_beside(page: Image, barcode: Band) -> bool:
    """By its ink alone: the map of text does not show print that is smeared."""
    rows = round(2 * STICKER_REACH_MM * PX_PER_MM)
    picture, _ = barcode.cut(page, rows, barcode.height_px, stretch=1)
    darkness = 255 - picture[..., 1].astype(np.float32)
    means = darkness.mean(axis=1)
    pattern = darkness - means[:, None]
    pattern /= np.linalg.norm(pattern, axis=1, keepdims=True) + 1
    is_of_the_bars = pattern @ pattern[rows // 2] > _LIKE_THE_BARS
    is_dark = means > np.percentile(means, 10) + _PRINT_DARKNESS
    return bool(np.count_nonzero(is_dark & ~is_of_the_bars) > _LEAST_PRINT_MM * PX_PER_MM)
