"""Tells rows from rules, frames and grid lines. A row needs beats, or else a name and a pulse."""

import numpy as np
from scipy import ndimage

from pipeline.digitize.detect.labels import Label
from pipeline.digitize.masks import long_stretches
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.calibration_pulses import Pulse
from pipeline.digitize.trace.row_path import Row

LEAST_ROW_MM = 25
"""One second at the usual speed."""
LEAST_DEFLECTION_MM = 0.45
"""A line that never leaves its course by this much is a rule or a flat lead."""
IN_STEP = 0.3
"""The correlation from which two rows move with the same beats."""
UNBROKEN_MM = 5
"""Only a deflection in this much unbroken line counts: the chain along a dashed rule jumps about too."""
LONGEST_PAUSE_MM = 70
SHORTEST_LIVE, SHORTEST_FLAT = 0.35, 0.75
"""The least length of a row with and without beats, as a share of the longest."""
NEAREST_PITCH = 0.6
"""A flat line that is nearer to a row than this share of the rows' pitch runs between them."""
RULE_STRAIGHT, STRAIGHTER = 0.65, 0.25
"""A line may be a rule if this share of it keeps to its course, and this much more than of others."""
NAME_REACH_MM, PULSE_REACH_MM = 16, 7


def true_rows(rows: list[Row], labels: tuple[Label, ...], pulses: list[Pulse]) -> list[Row]:
    rows = [row for row in rows if row.length_mm >= LEAST_ROW_MM]
    beating = [row for row in rows if has_beats(row)]
    straight = [straight_share(row) for row in beating]
    # The chain along a rule strays onto whatever crosses it, which can pass for beats.
    most_straight = max(RULE_STRAIGHT, np.percentile(straight, 25) + STRAIGHTER) if straight else 1
    live = [row for row, share in zip(beating, straight, strict=True) if share < most_straight]
    longest = max((row.length_mm for row in live or rows), default=0)
    live = [row for row in live if row.length_mm > SHORTEST_LIVE * longest]
    live = _without_rules_between(live)
    levels = np.array([row.level_px for row in live])
    room_px = NEAREST_PITCH * np.diff(levels).min() if len(live) > 2 else 0

    def is_flat_lead(row: Row) -> bool:
        if row.length_mm < SHORTEST_FLAT * longest or (np.abs(levels - row.level_px) < room_px).any():
            return False
        # Between live rows it is a lead that is off.
        if live and levels[0] < row.level_px < levels[-1]:
            return True
        names, has_pulse = _marks(row, live, labels, pulses)
        if row in beating:
            return names > 0 or has_pulse
        # Where the cart prints one pulse or none, a row of names will do.
        return names > 0 and (has_pulse or (len(pulses) < 2 and names > 2))

    return [row for row in rows if row in live or is_flat_lead(row)]


def _without_rules_between(live: list[Row]) -> list[Row]:
    """The double edge between two boxes is uneven enough to pass for beats, but a row has more room."""
    suspects = [
        row
        for above, row, below in zip(live, live[1:], live[2:], strict=False)
        if _is_idle(row, (above, below))
    ]
    levels = np.array([row.level_px for row in live if row not in suspects])
    if not suspects or len(levels) < 3:
        return live
    room_px = NEAREST_PITCH * np.diff(levels).min()
    return [row for row in live if row not in suspects or np.abs(levels - row.level_px).min() > room_px]


def _is_idle(row: Row, neighbours: tuple[Row, Row]) -> bool:
    """What moves it is not their beats."""
    humps = [
        ndimage.gaussian_filter1d(np.nan_to_num(np.abs(np.diff(each.y_px))).clip(0, PX_PER_MM), PX_PER_MM / 2)
        for each in (row, *neighbours)
    ]
    return bool(np.corrcoef(humps)[0, 1:].max() < IN_STEP)


def _marks(row: Row, live: list[Row], labels: tuple[Label, ...], pulses: list[Pulse]) -> tuple[int, bool]:
    """How many names it has, and whether it has a pulse."""

    def is_own(y_px: float, reach_mm: float) -> bool:
        away = abs(y_px - row.level_px)
        return away < reach_mm * PX_PER_MM and all(away < abs(y_px - other.level_px) for other in live)

    names = sum(label.certainty > 0.3 and is_own(label.middle_px, NAME_REACH_MM) for label in labels)
    return names, any(is_own(pulse.foot_px, PULSE_REACH_MM) for pulse in pulses if pulse.is_standard)


def straight_share(row: Row) -> float:
    y = row.y_px[np.isfinite(row.y_px)][::2]
    return float(np.mean(np.abs(y - ndimage.median_filter(y, round(10 * PX_PER_MM) | 1)) < 1))


def has_beats(row: Row) -> bool:
    read = np.isfinite(row.y_px)
    unbroken = long_stretches(ndimage.binary_closing(read, np.ones(3)), UNBROKEN_MM * PX_PER_MM)
    inner = slice(round(3 * PX_PER_MM), -round(3 * PX_PER_MM))
    y, unbroken = row.y_px[read][inner], ndimage.binary_erosion(unbroken, np.ones(9))[read][inner]
    away = np.abs(y - ndimage.median_filter(y, round(8 * PX_PER_MM) | 1)) > LEAST_DEFLECTION_MM * PX_PER_MM
    places = np.unique(np.flatnonzero(away & unbroken) // (10 * PX_PER_MM))
    return len(places) >= max(2, len(y) / PX_PER_MM / LONGEST_PAUSE_MM)
