"""Tells whether two stretches of a rhythm strip, from different seconds, are of one recording."""

import numpy as np
from scipy import ndimage, signal

from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.recording import RATE_HZ, Samples

BEFORE_S, AFTER_S = 0.22, 0.42
"""Around the QRS complex: from the P wave to the T wave."""
SAME_RATE = 0.1
SAME_SHAPE = 0.06
"""The power of the difference between the median beats, as a share of theirs."""


def same_beats_and_shape(first: Samples, second: Samples) -> bool:
    one, other = _median_beat(first), _median_beat(second)
    if one is None or other is None or abs(one[1] / other[1] - 1) > SAME_RATE:
        return False
    reach = round(0.04 * RATE_HZ)
    shifted = np.lib.stride_tricks.sliding_window_view(one[0], len(one[0]) - 2 * reach)
    difference = (shifted - other[0][reach:-reach]).var(1).min()
    return bool(difference < SAME_SHAPE * (one[0].var() + other[0].var()) / 2)


def _median_beat(strip_mv: Samples) -> tuple[Matrix, float] | None:
    """And the median interval between beats, in samples."""
    read = np.flatnonzero(np.isfinite(strip_mv))
    if len(read) < 2 * RATE_HZ:
        return None
    samples = np.interp(np.arange(read[0], read[-1]), read, strip_mv[read])
    humps = ndimage.gaussian_filter1d(ndimage.gaussian_filter1d(samples, 3, order=1) ** 2, 0.025 * RATE_HZ)
    beats = signal.find_peaks(humps, 0.3 * np.percentile(humps, 98), distance=0.25 * RATE_HZ)[0]
    around = np.arange(-round(BEFORE_S * RATE_HZ), round(AFTER_S * RATE_HZ))
    whole = beats[(beats + around[0] >= 0) & (beats + around[-1] < len(samples))]
    if len(whole) < 3:
        return None
    shapes = signal.detrend(samples[whole[:, None] + around])
    return np.median(shapes, 0), float(np.median(np.diff(beats)))
