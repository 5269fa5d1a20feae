"""Finds the tiles of a page on which anything but the grid is printed. On a clean page, a fifth."""

import cv2
import numpy as np

from pipeline.digitize.detect.tiles import TILE_PX
from pipeline.digitize.masks import Mask
from pipeline.digitize.rectify.lighting import PAPER
from pipeline.digitize.rectify.straighten import SQUARE_PX
from pipeline.page import Image

SPOT_PX = 4
LEAST_CONTRAST = 7
"""In grey levels, over a spot: a line of 0.2 mm that has faded to a tenth of black."""
MOST_UNEVENNESS = 25
"""In grey levels. If squares differ by more, it may be print that makes them differ."""
FEWEST_SQUARES = 200
"""In a smaller picture, print can be what most squares show."""
NEAR_SPOTS = (3, 7)
"""Down and across: the network needs some paper beside a stroke, and the spaces in a line of text."""
FAR_SPOTS = (13, 25)
"""Unless the grid is pale. A line of it that is cut short beside the trace can pass for more trace."""
PALE_GRID = 1 / 7
DARK_GRID = 0.4
"""The grid's darkness as a share of the pen's. Beside a dark grid, parts of a stroke leave no mark."""


def marked_tiles(lit: Image) -> Mask:
    """The grid repeats in every square, so a mark is a spot that is darker than the same one in most others.

    Takes a page of whole tiles. Where marks are hard to tell, it gives all of them.
    """
    height, width = lit.shape[:2]
    every_tile = np.ones((height // TILE_PX, width // TILE_PX), bool)
    if (height // SQUARE_PX) * (width // SQUARE_PX) < FEWEST_SQUARES:
        return every_tile
    spots = lit
    # OpenCV halves a picture twice faster than it quarters it.
    for _ in range(2):
        spots = cv2.resize(spots, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    usual, darkest = _bare_square(spots)
    bare = np.tile(darkest, (height // SQUARE_PX + 1, width // SQUARE_PX + 1, 1))
    red, green, blue = cv2.split(cv2.subtract(bare[: len(spots), : spots.shape[1]], spots))
    marks = red | green | blue
    grid_share = _grid_against_pen(lit, usual, marks)
    if grid_share > DARK_GRID:
        return every_tile
    near = cv2.dilate(marks, np.ones(NEAR_SPOTS if grid_share < PALE_GRID else FAR_SPOTS, np.uint8))
    side = TILE_PX // SPOT_PX
    return cv2.dilate(near, np.ones((side, side), np.uint8), anchor=(0, 0))[::side, ::side] > 0


def _bare_square(spots: Image) -> tuple[Image, Image]:
    """The usual colour of each spot of a square, and how dark it can be by the grid and noise alone."""
    side = SQUARE_PX // SPOT_PX
    squares = np.lib.stride_tricks.sliding_window_view(spots, (side, side, 3))[:: 2 * side, :: 3 * side]
    ordered = np.sort(squares.reshape(-1, side, side, 3).astype(np.int32), 0)
    usual = ordered[len(ordered) // 2]
    unevenness = np.minimum(2 * (usual - ordered[len(ordered) // 4]), MOST_UNEVENNESS)
    return usual.astype(np.uint8), (usual - unevenness - LEAST_CONTRAST).clip(0).astype(np.uint8)


def _grid_against_pen(lit: Image, usual: Image, marks: Image) -> float:
    """In the colour in which the grid is palest."""
    rows, columns = np.divmod(np.flatnonzero(marks > 0)[::7], marks.shape[1])
    if not rows.size:
        return np.inf
    grid = usual.min((0, 1))
    pixels = lit.reshape(len(marks), SPOT_PX, -1, SPOT_PX, 3)[rows, :, columns, :, grid.argmax()]
    # Many marks hold only the edge of a stroke.
    pen = np.percentile(pixels.min((1, 2)), 35)
    return float((PAPER - int(grid.max())) / max(PAPER - pen, 1))
