"""Wang's Q, R and S points, found in the binary image from corners, their texture and learnt histograms."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
import torch
from scipy import ndimage
from torch import nn

from pipeline.methods.columns import Indices
from pipeline.methods.crop import Heights, Mask
from pipeline.networks import load_weights

WEIGHTS = "wang"
WAVES = ("q", "r", "s")
TEXTURE_WEIGHT, SHAPE_WEIGHT = 0.3, 0.7
R_SHARE = 0.75
"""A candidate for R is at least this share of the tallest one."""
BINS = 32
BIN_SIZES = np.array([0.005, 0.1, 0.005])
"""Seconds from Q to R, millivolts of R, seconds from R to S."""
SHORTEST_RR_S = 0.2
PICTURE_S = 3
FORK_PX = 5
NEIGHBOURS = ((-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1))

Point = tuple[int, int]
"""Column and row."""


@dataclass(frozen=True)
class Complex:
    q: Point | None
    r: Point
    s: Point | None


class Histograms(nn.Module):
    """For each of Q, R and S, how often each local binary pattern and each distance or amplitude was seen."""

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("patterns", torch.zeros(len(WAVES), 256))
        self.register_buffer("shapes", torch.zeros(len(WAVES), BINS))

    def weigh(self, wave: int, patterns: Indices, shapes: np.ndarray) -> np.ndarray:
        """Nothing for a distance or an amplitude at which the wave was never seen."""
        frequency = self.shapes[wave].numpy()[bin_of(wave, shapes)]
        return (TEXTURE_WEIGHT * self.patterns[wave].numpy()[patterns] + SHAPE_WEIGHT * frequency) * (
            frequency > 0
        )


@cache
def histograms() -> Histograms:
    return load_weights(Histograms(), WEIGHTS)


def bin_of(wave: int, shapes: np.ndarray) -> Indices:
    return np.rint(shapes / BIN_SIZES[wave]).astype(np.intp).clip(0, BINS - 1)


def harris_corners(ink: Mask) -> tuple[Indices, Indices]:
    """The columns and rows of the candidate points, from left to right."""
    # Without the blur, every step in the edge of a slanting stroke is a corner.
    response = cv2.cornerHarris(cv2.GaussianBlur(ink.astype(np.float32), (0, 0), 1), 3, 3, 0.04) * ink
    is_peak = (response == cv2.dilate(response, np.ones((5, 5), np.uint8))) & (
        response > 0.15 * response.max()
    )
    x, y = np.nonzero(is_peak.T)
    return x, y


def binary_patterns(ink: Mask, x: Indices, y: Indices) -> Indices:
    """One bit for each neighbour that is ink."""
    padded = np.pad(ink, 1)
    bits = [padded[y + 1 + down, x + 1 + across] for down, across in NEIGHBOURS]
    return 2 ** np.arange(8) @ np.array(bits, np.intp)


def find_complexes(
    ink: Mask, baseline_px: Heights, px_per_s: float, px_per_mv: float, learnt: Histograms | None = None
) -> list[Complex]:
    """Made for upright complexes, qRs and Rs, as the paper is."""
    learnt = learnt or histograms()
    x, y = harris_corners(ink)
    amplitudes_mv, patterns = (baseline_px[x] - y) / px_per_mv, binary_patterns(ink, x, y)
    # The fork under an R wave is a corner too, and the paper's pictures hold at most four beats.
    tips_mv = amplitudes_mv * ~(ink[(y - FORK_PX).clip(0), x] & (y >= FORK_PX))
    by_column = np.zeros(ink.shape[1])
    np.maximum.at(by_column, x, tips_mv)
    tallest_mv = ndimage.maximum_filter1d(by_column, round(PICTURE_S * px_per_s))[x]
    tall = np.flatnonzero(tips_mv > R_SHARE * tallest_mv)
    if not tall.size:
        return []
    gaps_px = np.diff(x[tall])
    between_beats = gaps_px[gaps_px > SHORTEST_RR_S * px_per_s]
    rr_px = np.median(between_beats) if between_beats.size else px_per_s

    def beside(r: int, wave: int, side: int) -> Point | None:
        distances_s = side * (x - x[r]) / px_per_s
        weights = learnt.weigh(wave, patterns, distances_s) * (distances_s > 0) * (y > y[r])
        return (int(x[weights.argmax()]), int(y[weights.argmax()])) if weights.any() else None

    complexes = []
    for group in np.split(tall, np.flatnonzero(gaps_px >= rr_px / 6) + 1):
        r = group[learnt.weigh(1, patterns[group], amplitudes_mv[group]).argmax()]
        complexes.append(Complex(beside(r, 0, -1), (int(x[r]), int(y[r])), beside(r, 2, 1)))
    return complexes
