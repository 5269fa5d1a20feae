"""One decoded page of a file, before anything is known about its content."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.uint8]
Points = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Stroke:
    """One connected, stroked path of a PDF page."""

    points_px: Points
    """Shape (n, 2): x and y in the rendered image, where (0, 0) is the centre of the first pixel."""
    colour_rgb: tuple[int, int, int]
    width_px: float


@dataclass(frozen=True)
class Word:
    """Text that a PDF page holds as text."""

    text: str
    box_px: tuple[float, float, float, float]
    """Left, top, right, bottom."""
    is_visible: bool = True
    """False for the text that a scanner lays over its picture, to make it searchable."""


@dataclass(frozen=True, eq=False)
class Page:
    image: Image
    """RGB, shape (height, width, 3), with square pixels and the file's own orientation tag applied."""
    number: int = 1
    dpi: float | None = None
    """As the file states it, which is often wrong."""
    strokes: tuple[Stroke, ...] = ()
    words: tuple[Word, ...] = ()
