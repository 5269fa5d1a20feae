"""Any decoded picture into a Page: 8-bit RGB on white, upright, with square pixels, of a bounded size."""

import math
from collections.abc import Callable

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.page import Image, Page

# A3 at 300 dpi just fits. More pixels cost memory and show no more of a trace.
WORKING_PIXELS = 18_000_000
_BAND_PIXELS = 250_000
_MAX_PIXEL_ASPECT = 4.5

Density = tuple[float, float]
"""Pixels per unit of length, across and down."""


def reduction(width: int, height: int) -> int:
    """The smallest whole factor that brings a picture within WORKING_PIXELS."""
    factor = max(1, math.ceil(math.sqrt(width * height / WORKING_PIXELS)))
    return min(factor, width, height)


def gather_bands(width: int, height: int, band: Callable[[int, int], Image]) -> tuple[Image, int]:
    """Builds the reduced RGB picture from `band(top, bottom)`, so that no second full-size copy exists.

    A band is grey or RGB. Returns the picture and the factor that it was reduced by.
    """
    factor = reduction(width, height)
    image = np.empty((height // factor, width // factor, 3), np.uint8)
    step = max(1, _BAND_PIXELS // (width * factor))
    for top in range(0, len(image), step):
        target = image[top : top + step]
        rows = band(top * factor, (top + len(target)) * factor)
        if factor > 1:
            whole_blocks = rows[:, : image.shape[1] * factor]
            rows = cv2.resize(whole_blocks, target.shape[1::-1], interpolation=cv2.INTER_AREA)
        if rows.ndim == 2:
            cv2.cvtColor(rows, cv2.COLOR_GRAY2RGB, dst=target)
        else:
            target[:] = rows
    return image, factor


def to_8_bit(values: NDArray[np.generic], black: float, white: float) -> Image:
    scaled = (values.astype(np.float32) - black) * (255 / ((white - black) or 1))
    return np.nan_to_num(scaled).round().clip(0, 255).astype(np.uint8)


def full_scale(brightest: float) -> float:
    """White, for samples that may fill only 8, 10 or 12 bits of their 16."""
    return 2 ** int(brightest).bit_length() - 1


def finished_page(
    image: Image, number: int, density: Density | None, *, per_inch: bool, orientation: int = 1
) -> Page:
    """Makes the pixels square and applies an EXIF orientation."""
    dpi = None
    if density and all(math.isfinite(value) and value > 0 for value in density):
        aspect = max(density) / min(density)
        if aspect <= _MAX_PIXEL_ASPECT:
            image, dpi = _with_square_pixels(image, density) if aspect > 1.005 else (image, density[0])
    return Page(_upright(image, orientation), number, round(dpi, 2) if dpi and per_inch else None)


def _with_square_pixels(image: Image, density: Density) -> tuple[Image, float]:
    """Stretches the coarser direction, so that the finer one loses nothing."""
    width, height = image.shape[1] / density[0], image.shape[0] / density[1]
    target = min(max(density), math.sqrt(WORKING_PIXELS / (width * height)))
    size = max(1, round(width * target)), max(1, round(height * target))
    return cv2.resize(image, size, interpolation=cv2.INTER_LINEAR), target


def _upright(image: Image, orientation: int) -> Image:
    if orientation in (5, 6, 7, 8):
        image = cv2.transpose(image)
    flip = {2: 1, 3: -1, 4: 0, 6: 1, 7: -1, 8: 0}.get(orientation)
    return image if flip is None else cv2.flip(image, flip)
