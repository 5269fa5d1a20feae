"""Finds leads that lie flat while the heart beats: an electrode is off, or the pen is at its limit."""

import numpy as np
from scipy import ndimage

from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.sampling import Segment
from pipeline.recording import RATE_HZ

QRS_S = 0.12
BEAT_MM = 2.5
"""A swing this large within the time of a QRS complex is a beat."""
FLAT_MM = 0.25
"""About the width of the pen."""
MOST_FLAT_BEATS = 0.3
"""The share of the other leads' beats that a lead may miss."""


def flat_leads(segments: list[Segment]) -> set[str]:
    short = [segment for segment in segments if not segment.cell.is_strip]
    flat = set()
    for column in {segment.cell.column for segment in short}:
        members = [segment for segment in short if segment.cell.column == column]
        count = min(len(segment.y_px) for segment in members)
        # Two rows must show a beat, since a fold or a pen mark can cross one.
        beating = np.sum([_swing_mm(each.y_px[:count], QRS_S) > BEAT_MM for each in members], 0) >= 2
        for segment in members if beating.any() else ():
            if (_swing_mm(segment.y_px[:count], 4 * QRS_S)[beating] < FLAT_MM).mean() > MOST_FLAT_BEATS:
                flat.add(segment.standard_lead)
    return flat


def _swing_mm(y_px: Matrix, window_s: float) -> Matrix:
    """NaN where the trace was not read."""
    size, read = round(window_s * RATE_HZ), np.isfinite(y_px)
    high = ndimage.maximum_filter1d(np.where(read, y_px, -np.inf), size)
    low = ndimage.minimum_filter1d(np.where(read, y_px, np.inf), size)
    return np.where(read, high - low, np.nan) / PX_PER_MM
