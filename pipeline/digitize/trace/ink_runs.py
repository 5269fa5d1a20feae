"""Splits each pixel column of the ink into runs, one for each stroke that crosses it.

A run's height is its top plus the share of it that the network puts above the pen, which is exact to a
fraction of a pixel even on the steep sides of a QRS complex.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM


@dataclass(frozen=True, eq=False)
class Runs:
    pixels: Indices
    starts: Indices
    x: Indices
    top: Indices
    bottom: Indices
    y: Plane

    @cached_property
    def lengths(self) -> Indices:
        return np.diff(self.starts, append=len(self.pixels))

    def mean(self, values: np.ndarray) -> Plane:
        sums = np.add.reduceat(values.take(self.pixels).astype(np.float32, copy=False), self.starts)
        return (sums / self.lengths).astype(np.float32)


def find_runs(ink: Ink, pixels: Indices) -> Runs:
    x, y, below = ink.x.take(pixels), ink.y.take(pixels), ink.below.take(pixels)
    gap = np.diff(y, prepend=0)
    apart = np.diff(x, prepend=-1) != 0
    # The side of the pen as last seen clearly. Going from below to above means a second stroke has begun.
    clear = (np.abs(below - 0.5) > 0.2) | apart
    is_below = below[np.maximum.accumulate(np.where(clear, np.arange(len(pixels)), 0))] > 0.5
    was_below = np.roll(is_below, 1)
    starts = np.flatnonzero(
        apart | (gap > 1.5 * PX_PER_MM) | (was_below & (below < 0.3)) | ((gap > 1) & was_below & ~is_below)
    )
    if not starts.size:
        return Runs(pixels, starts, starts, starts, starts, below)
    gap[starts] = 1
    heights = y[starts] - 0.5 + np.add.reduceat((1 - below) * gap, starts)
    return Runs(
        pixels, starts, x[starts], y[starts], y[np.append(starts[1:], len(y)) - 1], heights.astype(np.float32)
    )
