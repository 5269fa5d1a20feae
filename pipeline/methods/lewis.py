"""Lewis, Maiya and Sampathila (2018): a morphological skeleton, pruned, detrended and smoothed.

Departures from the paper, each with its reason:

- The threshold lies 55 % of the way from paper to pen, the picture is stretched to twice its width, and
  only spurs up to 3 pixels are pruned. The paper gives no values, and the tip of a narrow R wave is a spur
  too.
- The detrend is of first order. It also removes real drift, which costs SNR and moves the overlay off the
  printed line.
"""

from dataclasses import replace

import cv2
import numpy as np
from scipy import signal
from skimage.morphology import skeletonize

from pipeline.methods.columns import Trace, bridged, judged, nearest_stroke
from pipeline.methods.crop import Crop, Heights, Mask, attached
from pipeline.page import Image

STRETCH = 2
"""The skeleton of a steep stroke moves in whole columns, so the picture is given more of them."""
INK_SHARE = 0.55
"""How far the threshold lies from the paper's grey towards the pen's."""
LONGEST_SPUR_PX = 3
"""The tip of a narrow R wave is a spur too, so longer ones stay."""
DETREND_ORDER = 1
SMOOTHING_PX, SMOOTHING_ORDER = 7, 4
UPRIGHT = np.ones((3, 1), np.uint8)
"""A wider element would fill the space between the two strokes of an R wave."""
SQUARE = np.ones((3, 3), np.uint8)


def trace(crop: Crop) -> Trace:
    ink = binary_image(crop, STRETCH)
    heights = nearest_stroke(prune_spurs(skeletonize(ink)), crop.baseline_px.repeat(STRETCH))
    found = judged(heights.reshape(-1, STRETCH).mean(1), ink[:, ::STRETCH])
    return replace(found, y_px=smooth(detrend(found.y_px)))


def binary_image(crop: Crop, stretch: int = 1) -> Mask:
    grey = cv2.resize(crop.grey, None, fx=stretch, fy=1, interpolation=cv2.INTER_CUBIC)
    return attached(erode_and_dilate(threshold(grey)), crop.baseline_px.repeat(stretch))


def threshold(grey: Image) -> Mask:
    paper, pen = np.median(grey[::3, ::3]), np.median(grey.min(0))
    return grey < paper - INK_SHARE * (paper - pen)


def erode_and_dilate(ink: Mask) -> Mask:
    """Of the white paper, which closes pinholes and hairline breaks in the trace."""
    return cv2.dilate(cv2.erode((~ink).view(np.uint8), UPRIGHT), UPRIGHT) == 0


def prune_spurs(skeleton: Mask) -> Mask:
    """Removes what lies between an end point and a branch point within a short geodesic distance of it."""
    neighbours = cv2.filter2D(skeleton.view(np.uint8), -1, SQUARE, borderType=cv2.BORDER_CONSTANT) - 1
    branches = skeleton & (neighbours > 2)
    pruned, reach = skeleton.copy(), LONGEST_SPUR_PX + 1
    for y, x in np.argwhere(skeleton & (neighbours == 1)):
        window = np.s_[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
        distances = _geodesic_distances(skeleton[window], (min(y, reach), min(x, reach)), reach)
        to_branch = distances[branches[window]].min(initial=np.inf)
        if to_branch <= LONGEST_SPUR_PX:
            pruned[window] &= distances >= to_branch
    return pruned


def detrend(heights: Heights) -> Heights:
    x = np.flatnonzero(np.isfinite(heights))
    if len(x) <= SMOOTHING_PX:
        return heights
    trend = np.polynomial.Polynomial.fit(x, heights[x], DETREND_ORDER)(np.arange(len(heights)))
    return heights - trend + trend[x].mean()


def smooth(heights: Heights) -> Heights:
    read = np.isfinite(heights)
    if read.sum() <= SMOOTHING_PX:
        return heights
    return np.where(read, signal.savgol_filter(bridged(heights), SMOOTHING_PX, SMOOTHING_ORDER), np.nan)


def image_rmse(ink: Mask, line: Mask | None = None) -> float:
    """The paper's measure: between the binary image and its skeleton, or some other line of one pixel."""
    return float(np.sqrt(np.mean(ink != (prune_spurs(skeletonize(ink)) if line is None else line))))


def _geodesic_distances(mask: Mask, start: tuple[int, int], steps: int) -> np.ndarray:
    distances = np.full(mask.shape, np.inf)
    distances[start] = 0
    for step in range(1, steps + 1):
        reached = np.isfinite(distances)
        distances[(cv2.dilate(reached.view(np.uint8), SQUARE) > 0) & mask & ~reached] = step
    return distances
