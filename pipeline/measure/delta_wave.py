"""Finds the slurred start of a pre-excited QRS, which the wave network takes in part for the PR segment."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pipeline import criteria
from pipeline.measure.conditioning import milliseconds, samples
from pipeline.measure.window import Boundaries, bridged
from pipeline.recording import Samples

STEP = samples(8)
STILL_MV = 0.02
"""The leads together move less than this in a step along the PR segment."""
OPENING_MS = 30


def with_delta_wave(beat_mv: Samples, marks: Boundaries) -> Boundaries | None:
    """The marks with the QRS beginning where its delta wave does, if it has one.

    That follows the P wave at once, is slow, and keeps its direction. A normal QRS starts fast and turns.
    """
    if marks.p_onset is None or marks.p_offset is None:
        return None
    smooth = ndimage.uniform_filter1d(bridged(beat_mv), samples(6), axis=1)
    onset = marks.qrs_onset
    along = _direction(smooth, onset, onset + samples(24)) @ smooth
    while onset > marks.p_offset - STEP and along[onset] - along[onset - STEP] > STILL_MV:
        onset -= 1
    moved = replace(marks, qrs_onset=onset, p_offset=min(marks.p_offset, onset))
    pr_ms = milliseconds(onset - marks.p_onset)
    if pr_ms > criteria.DELTA_PR_MS or milliseconds(onset - marks.p_offset) > criteria.DELTA_PR_SEGMENT_MS:
        return None
    qrs = smooth[:, onset - STEP // 2 : marks.qrs_offset + STEP // 2]
    speed = np.linalg.norm(qrs[:, STEP:] - qrs[:, :-STEP], axis=0)
    opening_share = speed[: samples(OPENING_MS)].max() / (speed.max() + 1e-9)
    bend = onset + samples(20)
    straightness = _direction(smooth, onset, bend) @ _direction(smooth, bend, bend + samples(24))
    # The shorter the PR, the less else is asked.
    slowest_share = np.interp(
        pr_ms, (criteria.SHORT_PR_MS, criteria.DELTA_PR_MS), criteria.DELTA_SPEED_SHARES
    )
    is_slurred = opening_share <= slowest_share and moved.qrs_ms >= criteria.DELTA_QRS_MS
    is_short_and_wide = pr_ms <= criteria.SHORT_PR_MS and moved.qrs_ms >= criteria.VERY_WIDE_MS
    if straightness < criteria.DELTA_STRAIGHTNESS or not (is_slurred or is_short_and_wide):
        return None
    return moved


def _direction(beat_mv: Samples, first: int, last: int) -> Samples:
    step = beat_mv[:, last] - beat_mv[:, first]
    return step / (np.linalg.norm(step) + 1e-9)
