"""Tells a barcode from a line of print, and looks for print beside it."""

import numpy as np

from pipeline.cart_text.bands import Band
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image

_SHORTEST_MM = 12
_ROWS = 8
_ROWS_ALIKE = 0.8
"""The share of a line's contrast that all its rows have in common. Letters have less."""
_FEWEST_BARS = 12
_LEAST_DARK_SHARE = 0.3
"""More than the lines of a grid have."""
STICKER_REACH_MM = 14
"""From the middle of a barcode, across the nearest two lines of its sticker."""
_PRINT_DARKNESS = 25
"""In grey levels, along a row and above the palest rows. Smeared letters reach it; a trace does not."""
_LEAST_PRINT_MM = 3
"""More than one line, such as the barcode's own digits."""
_LIKE_THE_BARS = 0.5


def is_barcode(page: Image, band: Band) -> bool:
    if band.length_px < _SHORTEST_MM * PX_PER_MM:
        return False
    picture, _ = band.cut(page, _ROWS, _ROWS, stretch=band.height_px / _ROWS)
    grey = picture[..., 1].astype(np.float32)
    columns = grey.mean(axis=0)
    is_dark = columns < np.mean(np.percentile(columns, (5, 95)))
    bars = np.count_nonzero(is_dark[1:] > is_dark[:-1])
    is_striped = columns.var() > _ROWS_ALIKE * grey.var()
    return bool(is_striped and bars >= _FEWEST_BARS and is_dark.mean() > _LEAST_DARK_SHARE)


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
