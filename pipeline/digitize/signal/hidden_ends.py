"""Checks the last milliseconds of a lead, where its ink runs into a separator or into the next lead's."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.digitize.rectify.grid_spectrum import Matrix

# These were set on generated and reference pages with a known signal.
END_PX = 3.2
"""So near its end a trace is often misread: 16 ms at 25 mm/s."""
CALM_PX, CALM_BEND = 12, 20
"""An end that moves less in its last two pixels, and whose slope changes less in one, stays as read."""
CONTEXT_PX, FADE_PX = 40, 12
"""The trace before the end is looked for elsewhere in the lead. Its nearest part counts most."""
SAME_SHAPE = 0.1
"""The share of its variance by which it may differ from another beat."""
NEARLY_AS_LIKE = 6
NOISE_PX = 0.7
AGREES_PX, AGREES_SHARE = 4, 0.3


def with_ends_checked(y_px: Matrix, to_edges_px: Matrix, px_per_sample: float) -> Matrix:
    """An abrupt end that no other beat of the lead has goes on as those beats do.

    `y_px` leaves out the pixel columns at the very edges, and `to_edges_px` is the trace with them.
    """
    for _ in range(2):
        y_px, to_edges_px = _with_end_checked(y_px, to_edges_px, px_per_sample)[::-1], to_edges_px[::-1]
    return y_px


def _with_end_checked(y: Matrix, to_edge: Matrix, px_per_sample: float) -> Matrix:
    count = round(END_PX / px_per_sample)
    if count < 2 or len(y) * px_per_sample < 4 * (CONTEXT_PX + END_PX):
        return y
    readings = np.stack([y[-count:], to_edge[-count:]])
    if np.isnan(readings).any() or _is_calm(readings, px_per_sample):
        return y
    courses, weights = _other_beats(y[:-count], count, px_per_sample)
    if not len(courses):
        return y
    misfits = (np.abs(readings[:, None] - courses).max(2) - AGREES_SHARE * np.ptp(courses, axis=1)).min(1)
    end = readings[misfits.argmin()] if misfits.min() < AGREES_PX else np.average(courses, 0, weights)
    return np.append(y[:-count], end)


def _is_calm(readings: Matrix, px_per_sample: float) -> bool:
    bend = np.abs(np.diff(readings[1], 2)).max(initial=0) / px_per_sample
    return bool(np.ptp(readings[:, -round(2 / px_per_sample) :]) < CALM_PX and bend < CALM_BEND)


def _other_beats(y: Matrix, count: int, px_per_sample: float) -> tuple[Matrix, Matrix]:
    """How the trace goes on wherever it looks as it does at the end of `y`, and how much each counts."""
    context = round(CONTEXT_PX / px_per_sample)
    nearness = np.exp(np.arange(context) * px_per_sample / FADE_PX)
    nearness /= nearness.sum()
    last, others = y[-context:] - nearness @ y[-context:], y[count:-context]
    variance = nearness @ last**2
    variances = np.correlate(others**2, nearness) - np.correlate(others, nearness) ** 2
    misfits = (variances - 2 * np.correlate(others, nearness * last) + variance)[:-count]
    onward = sliding_window_view(others[context - 1 :], count + 1)
    misfits = np.where(np.isfinite(misfits + onward.sum(1)), misfits, np.inf)
    best = misfits.min()
    alike = (misfits <= NEARLY_AS_LIKE * best + NOISE_PX**2) & (best < SAME_SHAPE * variance + NOISE_PX**2)
    return y[-1] + onward[alike, 1:] - onward[alike, :1], (misfits[alike] + NOISE_PX**2 / 5) ** -2.0
