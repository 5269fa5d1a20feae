"""Baydoun et al. (2019): a path grown outwards from the centre line of each row.

Departures from the paper, each with its reason:

- The profile is taken in each lead's picture, lead edges are the default's, and only gaps up to 2 mm are
  interpolated. The paper handles two columns only; a longer gap is reported as not read.
- The pulse corrects the gain by at most 12 %, and time comes from the grid. Carts print pulses of different
  lengths, and a misread pulse must not hide ST elevation.
- R is the main deflection, and Q and S are where the fall from it ends. The paper does not say how they are
  placed.
"""

from dataclasses import replace

import cv2
import numpy as np
from scipy import ndimage, signal

from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.methods.columns import Runs, Trace, bridged, judged
from pipeline.methods.crop import Crop, Heights, Mask, attached
from pipeline.page import Image

OTSU_FACTOR = 1.2
MASK_ROWS = 5
ROWS_APART_MM = 10
BOX_REACH_MM = 4
SMALL_OBJECT_MM = 5
CLOSE_MM = 1.5
GROWTH_ROUNDS = 20
SMOOTHING_PX = 5
PEAK_FACTOR = 5
LONGEST_BRIDGE_MM = 2


def trace(crop: Crop) -> Trace:
    grey, expected_px = crop.grey, float(np.median(crop.baseline_px))
    rows = find_rows(grey)
    row_px = min(rows[np.abs(rows - expected_px) < ROWS_APART_MM * PX_PER_MM / 2], default=expected_px)
    ink = attached(remove_small_objects(binarize(grey, row_px)), crop.baseline_px)
    centre_px = centre_line(ink, row_px)
    found = judged(bridged(grow_path(ink, centre_px), LONGEST_BRIDGE_MM * PX_PER_MM), ink)
    return replace(found, y_px=smooth_keeping_peaks(found.y_px, centre_px))


def find_rows(grey: Image) -> np.ndarray:
    """The peaks of the standard deviation under a mask of five pixel rows."""
    values = grey.astype(np.float32)
    mean, square = (ndimage.uniform_filter1d(each.mean(1), MASK_ROWS) for each in (values, values**2))
    profile = np.sqrt((square - mean**2).clip(0))
    return signal.find_peaks(profile, height=profile.max() / 2, distance=ROWS_APART_MM * PX_PER_MM)[0]


def binarize(grey: Image, row_px: float) -> Mask:
    """Otsu's threshold of the inverted box around the row, raised so that the grid falls below it."""
    inverted, reach = 255 - grey, round(BOX_REACH_MM * PX_PER_MM)
    middle = int(np.clip(row_px, 0, len(grey) - 1))
    box = inverted[max(middle - reach, 0) : middle + reach]
    return inverted > OTSU_FACTOR * cv2.threshold(box, 0, 255, cv2.THRESH_OTSU)[0]


def remove_small_objects(ink: Mask) -> Mask:
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(ink.view(np.uint8))
    sides_px = boxes[:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max(1)
    return ink & (sides_px >= SMALL_OBJECT_MM * PX_PER_MM)[labels]


def centre_line(ink: Mask, row_px: float) -> float:
    """The median height of the almost level lines that the Hough transform finds near the row."""
    near = ink & (np.abs(np.arange(len(ink)) - row_px) < ROWS_APART_MM * PX_PER_MM)[:, None]
    shortest = round(2.5 * PX_PER_MM)
    found = cv2.HoughLinesP(near.view(np.uint8), 1, np.radians(3), shortest, None, shortest, 2)
    x1, y1, x2, y2 = np.zeros((4, 0)) if found is None else found.reshape(-1, 4).T
    level = np.abs(y2 - y1) <= 0.1 * np.abs(x2 - x1)
    return float(np.median((y1 + y2)[level]) / 2) if level.any() else float(row_px)


def grow_path(ink: Mask, centre_px: float) -> Heights:
    """Starts close to the centre line and takes on touching ink; columns left over get their farthest ink."""
    runs = Runs.of(ink)
    away = runs.distances(np.full(runs.width, centre_px))
    chosen = runs.cheapest(np.where(away <= CLOSE_MM * PX_PER_MM, away, np.inf))
    top, bottom = np.full((2, runs.width + 2), np.nan)
    beside = runs.x + np.array([[0], [2]])
    for _ in range(GROWTH_ROUNDS):
        top[runs.x[chosen] + 1], bottom[runs.x[chosen] + 1] = runs.top[chosen], runs.bottom[chosen]
        touching = ((runs.top <= bottom[beside] + 1) & (runs.bottom >= top[beside] - 1)).any(0)
        chosen = np.union1d(
            chosen, runs.cheapest(np.where(np.isnan(top[runs.x + 1]) & touching, away, np.inf))
        )
    farthest = runs.cheapest(np.where(np.isin(runs.x, runs.x[chosen]), np.inf, -away))
    return runs.heights(np.union1d(chosen, farthest))


def smooth_keeping_peaks(heights: Heights, centre_px: float) -> Heights:
    """A moving average, except near values that lie over five times the median distance from the centre."""
    read = np.isfinite(heights)
    if not read.any():
        return heights
    away = np.abs(heights - centre_px)
    peaks = ndimage.maximum_filter1d(away > PEAK_FACTOR * np.median(away[read]), SMOOTHING_PX)
    return np.where(peaks | ~read, heights, ndimage.uniform_filter1d(bridged(heights), SMOOTHING_PX))


def pulse_height_px(crop: Crop) -> float | None:
    """Of the reference pulse in the picture of a row's margin: from its level top to its level feet."""
    grey = crop.grey
    ink = remove_small_objects(binarize(grey, float(np.median(crop.baseline_px))))
    runs = Runs.of(ink)
    on_baseline = runs.distances(crop.baseline_px) < 3 * PX_PER_MM
    legs = np.flatnonzero(on_baseline & (runs.lengths > 2 * PX_PER_MM))
    if not legs.size:
        return None
    leg = legs[runs.lengths[legs].argmax()]
    middles, is_level = (runs.top + runs.bottom) / 2, runs.lengths < PX_PER_MM
    top, feet = (middles[is_level & (np.abs(middles - end[leg]) < 4)] for end in (runs.top, runs.bottom))
    return float(np.median(feet) - np.median(top)) if len(top) > PX_PER_MM and len(feet) > 2 else None
