"""Mishra et al. (2021): a network predicts the threshold that parts the trace from the grid.

Departures from the paper, each with its reason:

- Dense layers are 96 wide, not 253, and the curve's steps go in on a log scale. Training thresholds come
  from generated pictures. Small weights; no pictures labelled by eye.
- Strokes that stay clear of the baseline are removed before the column scan. The scan alone removes only
  names above the trace.
- The five-class network pools by four before two layers of 80, and its 400 points are two seconds centred
  on a beat. Small weights; dense layers learn little from beats in random places.
"""

from functools import cache

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from skimage.morphology import skeletonize
from torch import nn

from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.methods.columns import Runs, Trace, judged
from pipeline.methods.crop import Crop, Heights, Mask, without_neighbours
from pipeline.networks import load_weights
from pipeline.page import Image

WEIGHTS = "mishra_threshold"
LEVELS = 256
HIDDEN = 96
NEAR_BASELINE_MM = 2


def trace(crop: Crop) -> Trace:
    grey = remove_shadows(crop.image)
    ink = without_neighbours(grey <= predict_threshold(grey), crop.baseline_px)
    line = remove_lead_name(close_gaps(ink), crop.baseline_px)
    return judged(scan_columns(line), ink & (cv2.dilate(line.view(np.uint8), np.ones((5, 5), np.uint8)) > 0))


def remove_shadows(image: Image) -> Image:
    """Divides each channel by its background, a dilation and a median blur of it. Gives the grey picture."""
    size = image.shape[1::-1]
    small = cv2.resize(cv2.dilate(image, np.ones((7, 7), np.uint8)), [side // 4 + 1 for side in size])
    flat = cv2.divide(image, cv2.resize(cv2.medianBlur(small, 5).clip(1), size), scale=255)
    channels = [cv2.normalize(channel, None, 0, 255, cv2.NORM_MINMAX) for channel in cv2.split(flat)]
    return cv2.cvtColor(cv2.merge(channels), cv2.COLOR_RGB2GRAY)


def binarization_curve(grey: Image) -> NDArray[np.float64]:
    """For each level of binarization, the share of the picture that is white."""
    return (
        1 - np.cumsum(cv2.calcHist([grey], [0], None, [LEVELS], [0, LEVELS]).ravel(), dtype=float) / grey.size
    )


def curve_features(grey: Image) -> NDArray[np.float32]:
    """The inverse of the curve's steps, on a log scale: the trace is a hundredth of the picture."""
    steps = -np.diff(binarization_curve(grey))
    return (np.log10(1 / (steps + 1e-4)) - 3).astype(np.float32)


def threshold_network() -> nn.Module:
    """Gives the threshold as a share of the grey scale, counted from its middle."""
    return nn.Sequential(
        *(nn.Linear(LEVELS - 1, HIDDEN), nn.ReLU()),
        *(nn.Linear(HIDDEN, HIDDEN), nn.ReLU()),
        *(nn.Linear(HIDDEN, HIDDEN), nn.ReLU()),
        nn.Dropout(0.1),
        nn.Linear(HIDDEN, 1),
    )


@cache
def _trained_network() -> nn.Module:
    return load_weights(threshold_network(), WEIGHTS)


def predict_threshold(grey: Image) -> float:
    return (float(_trained_network()(torch.from_numpy(curve_features(grey)))) + 0.5) * (LEVELS - 1)


def close_gaps(ink: Mask) -> Mask:
    """Dilation joins a broken trace, and the skeleton makes it thin again."""
    return skeletonize(cv2.dilate(ink.view(np.uint8), np.ones((5, 1), np.uint8)) > 0)


def remove_lead_name(skeleton: Mask, baseline_px: Heights) -> Mask:
    """Drops the strokes that stay clear of the baseline. Many carts print the name under the trace."""
    count, labels = cv2.connectedComponents(cv2.dilate(skeleton.view(np.uint8), np.ones((5, 5), np.uint8)))
    y, x = np.nonzero(skeleton)
    near = np.abs(y - baseline_px[x]) <= NEAR_BASELINE_MM * PX_PER_MM
    return skeleton & (np.bincount(labels[y[near], x[near]], minlength=count) > 0)[labels]


def scan_columns(line: Mask) -> Heights:
    """The first stroke from the bottom is the signal, and whatever stands above it is lettering."""
    runs = Runs.of(line)
    return runs.heights(runs.cheapest(-runs.bottom))
