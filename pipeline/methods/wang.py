"""Wang et al. (2020): two layers of filters, one against the grid and one against uneven light.

Departures from the paper, each with its reason:

- The layers are joined by intersection; the Butterworth filter is of second order at 0.7 cycles a
  millimetre. The paper states neither.
- Blocks are compared with the mean standard deviation, not the mean variance. Bold handwriting lifts the
  mean variance above that of a thin trace.
- R is compared with the tallest corner within 1.5 s, and a corner under ink is no candidate for it. The
  paper's pictures hold at most four beats; the fork under an R wave is a corner too.
- Distances are in seconds, not shares of RR; a pattern's bit is set where the neighbour is ink; training
  points come from the digital signal. The scale is known; no neighbour is brighter than ink in a binary
  image; no points marked by eye.
"""

import cv2
import numpy as np
from scipy import fft

from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.methods.columns import Trace, judged, nearest_stroke
from pipeline.methods.crop import Crop, Mask, attached
from pipeline.page import Image

CUTOFF_PER_MM = 0.7
"""Below the one line a millimetre of the fine grid."""
BUTTERWORTH_ORDER = 2
BLOCKS_HIGH = 10


def trace(crop: Crop) -> Trace:
    ink = binary_image(crop)
    return judged(nearest_stroke(ink, crop.baseline_px), ink)


def binary_image(crop: Crop) -> Mask:
    """A picture without colour gets only the second layer, as in the paper."""
    red, green, blue = cv2.split(crop.image)
    ink = adaptive_filter(red)
    if cv2.absdiff(red, green).mean() + cv2.absdiff(red, blue).mean() > 2:
        ink &= filter_channels(crop.image)
    return attached(ink, crop.baseline_px)


def filter_channels(image: Image) -> Mask:
    """The first layer: red as it is, green and blue without the grid, and Otsu's threshold over the three."""
    red, green, blue = cv2.split(image)
    return _otsu(cv2.cvtColor(cv2.merge([red, butterworth(green), butterworth(blue)]), cv2.COLOR_RGB2GRAY))


def butterworth(channel: Image) -> Image:
    height, width = channel.shape
    size = [fft.next_fast_len(side + 16, real=True) for side in channel.shape]
    padded = cv2.copyMakeBorder(channel, 8, size[0] - height - 8, 8, size[1] - width - 8, cv2.BORDER_REFLECT)
    down, across = fft.fftfreq(size[0]).astype(np.float32), fft.rfftfreq(size[1]).astype(np.float32)
    squared = (down[:, None] ** 2 + across**2) * (PX_PER_MM / CUTOFF_PER_MM) ** 2
    passed = fft.irfft2(fft.rfft2(padded.astype(np.float32)) / (1 + squared**BUTTERWORTH_ORDER), size)
    return cv2.convertScaleAbs(passed[8 : 8 + height, 8 : 8 + width])


def adaptive_filter(red: Image) -> Mask:
    """The second layer: blocks of more than average variance hold trace, and each gets its own threshold."""
    height, width = red.shape
    side = max(height // BLOCKS_HIGH, 4)
    padded = np.pad(red, ((0, -height % side), (0, -width % side)), mode="edge")
    variances = padded.reshape(-1, side, padded.shape[1] // side, side).var((1, 3), dtype=np.float32)
    ink = np.zeros(padded.shape, bool)
    # Averaged as deviations, or one bold scribble would lift the mean above the blocks of a thin trace.
    for top, left in np.argwhere(variances > np.sqrt(variances).mean() ** 2) * side:
        block = np.s_[top : top + side, left : left + side]
        ink[block] = _otsu(padded[block])
    return np.ascontiguousarray(ink[:height, :width])


def _otsu(grey: Image) -> Mask:
    return cv2.threshold(grey, 0, 255, cv2.THRESH_OTSU)[1] == 0
