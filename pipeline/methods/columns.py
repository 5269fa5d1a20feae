"""Reads a binary picture column by column, and says how well the heights that were read explain it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pipeline.methods.crop import Heights, Mask

Indices = NDArray[np.intp]
TIP_SHARE = 0.6
"""A tip counts only as far as it is this share of the pen wide. Less gives truer peaks but a lower SNR."""


@dataclass(frozen=True, eq=False)
class Runs:
    """The unbroken stretches of ink in each column, from left to right and then downwards."""

    x: Indices
    top: Indices
    bottom: Indices
    width: int

    @classmethod
    def of(cls, ink: Mask) -> "Runs":
        x, edges = np.nonzero(np.diff(ink.T, prepend=False, append=False))
        return cls(x[::2], edges[::2], edges[1::2] - 1, ink.shape[1])

    @property
    def lengths(self) -> Indices:
        return self.bottom - self.top + 1

    def distances(self, heights: Heights) -> NDArray[np.float64]:
        """From each run to the given height in its column."""
        return np.maximum(np.maximum(self.top - heights[self.x], heights[self.x] - self.bottom), 0)

    def cheapest(self, costs: np.ndarray) -> Indices:
        """The run that costs least in each column that has one of finite cost."""
        order = np.lexsort((costs, self.x))
        first = order[np.diff(self.x[order], prepend=-1) > 0]
        return first[np.isfinite(costs[first])]

    def heights(self, chosen: Indices) -> Heights:
        """The middles of the chosen runs. Both strokes of a narrow peak share one run, whose middle would
        halve the wave, so there it is moved towards the run's outer end.
        """
        heights, x = np.full(self.width, np.nan), self.x[chosen]
        if not x.size:
            return heights
        radius = np.median(self.lengths[chosen]) / 2
        beside = x + TIP_SHARE * radius * np.array([[-1], [1]])
        middles = (self.top[chosen] + self.bottom[chosen]) / 2
        tips = []
        for edge, sign in ((self.top[chosen], 1), (self.bottom[chosen], -1)):
            pen = np.maximum(sign * edge + radius - 0.5, np.interp(beside, x, sign * edge).max(0))
            is_tip = sign * edge == ndimage.minimum_filter1d(sign * edge, 3)
            tips.append(sign * is_tip * np.minimum(pen - sign * middles, 0))
        heights[x] = middles + np.where(tips[0] * tips[1] == 0, tips[0] + tips[1], 0)
        return heights


@dataclass(frozen=True, eq=False)
class Trace:
    """Each array has one value for each column of the crop, as in the default tracer's rows."""

    y_px: Heights
    doubt_px: NDArray[np.float64]
    missed_px: NDArray[np.float64]


def nearest_stroke(ink: Mask, baseline_px: Heights) -> Heights:
    runs = Runs.of(ink)
    return runs.heights(runs.cheapest(runs.distances(baseline_px)))


def judged(heights: Heights, ink: Mask) -> Trace:
    """`ink` is all that the method took for this lead's. Heights are in doubt where they leave it, where its
    stroke is long, and where they jump over blank paper; ink in a column's other runs was missed.
    """
    runs = Runs.of(ink)
    distances = runs.distances(heights)
    used = runs.cheapest(distances)
    doubt, top, bottom = np.full((3, runs.width), np.nan)
    doubt[runs.x[used]] = np.hypot(distances[used], runs.lengths[used] / np.sqrt(12))
    top[runs.x[used]], bottom[runs.x[used]] = runs.top[used], runs.bottom[used]
    inked = runs.x[used]
    jumps = np.maximum(top[inked[1:]] - bottom[inked[:-1]], top[inked[:-1]] - bottom[inked[1:]]) - 1
    doubt[inked[1:]] += 2 * jumps.clip(0)
    missed = ink.sum(0) - np.nan_to_num(bottom - top + 1)
    return Trace(heights, np.nan_to_num(doubt), missed)


def bridged(heights: Heights, longest_px: float = np.inf) -> Heights:
    """Straight lines across the gaps up to that length."""
    known = np.flatnonzero(np.isfinite(heights))
    if not known.size:
        return heights
    every = np.arange(len(heights))
    gaps = np.diff(known, prepend=-1, append=len(heights))[np.searchsorted(known, every)] - 1
    return np.where(
        np.isfinite(heights) | (gaps <= longest_px), np.interp(every, known, heights[known]), np.nan
    )
