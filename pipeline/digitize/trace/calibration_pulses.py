"""Measures the 1 mV calibration pulses: level tops with a leg going down at each end."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.ink_runs import Runs, find_runs

GAINS_MM_MV = (2.5, 5.0, 10.0, 20.0)
PULSE_TOLERANCE = 0.12
LEAST_HEIGHT_MM = 1.8
MOST_HEIGHT_MM = 24
BAND_MARGIN_PX = 1.0
FEET_MM = 9
LEG_PX = 7
"""How far from the end of the top a leaning leg can reach."""


@dataclass(frozen=True)
class Pulse:
    left_px: float
    right_px: float
    foot_px: float
    whole: bool
    """False if a side is cut off, so that the width means nothing."""
    heights_px: tuple[float, ...]
    """Two, for the limb and then the chest leads, if the pulse has a step."""

    @property
    def is_standard(self) -> bool:
        """Whether it is as high as some usual gain, on a page at its true scale."""
        return _is_standard(max(self.heights_px))


@dataclass(frozen=True)
class _Top:
    left: int
    right: int
    y: float
    legs_px: tuple[int, int]


def find_pulses(ink: Ink) -> list[Pulse]:
    mask = np.zeros(ink.text.shape, np.uint8)
    mask[ink.y[ink.is_pulse] // 2, ink.x[ink.is_pulse] // 2] = 1
    mask = cv2.dilate(mask, np.ones((3, 9), np.uint8))
    pulses = []
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = (2 * value for value in cv2.boundingRect(outline))
        if width + height > 5 * PX_PER_MM:
            # The network is surer of the stroke than of its kind, so all ink under a pulse counts.
            span = slice(*np.searchsorted(ink.x, (left, left + width)))
            near = (ink.y[span] >= top - 2) & (ink.y[span] < top + height + MOST_HEIGHT_MM * PX_PER_MM)
            pixels = span.start + np.flatnonzero(near)
            runs = find_runs(ink, pixels)
            pulses += _pulses(
                [each for each in _tops(ink, pixels, runs) if each.y < top + height],
                runs,
                runs.mean(ink.kinds[:, 3]) > 0.3,
            )
    return list({(round(pulse.left_px), round(pulse.foot_px)): pulse for pulse in pulses}.values())


def without_false_pulses(ink: Ink, pulses: list[Pulse]) -> Ink:
    """Once pulses are found, what looks like one but is neither them nor their feet is a trace."""
    standard = [pulse for pulse in pulses if pulse.is_standard]
    sure = [pulse for pulse in standard if pulse.whole or _count_like(pulse, standard) > 2] or [
        pulse for pulse in pulses if pulse.whole
    ]
    pixels = np.flatnonzero(ink.is_pulse)
    if not sure or not pixels.size:
        return ink
    left, right, foot = np.array([(pulse.left_px, pulse.right_px, pulse.foot_px) for pulse in sure]).T[
        ..., None
    ]
    beside = np.maximum(left - ink.x[pixels], ink.x[pixels] - right).min(0)
    off_foot = np.abs(ink.y[pixels] - foot).min(0)
    false = pixels[
        (beside > FEET_MM * PX_PER_MM)
        | ((beside > 2 * PX_PER_MM) & (off_foot > 4) & (off_foot < 16 * PX_PER_MM))
    ]
    kinds = ink.kinds.copy()
    kinds[false] = np.maximum(kinds[false], 0.3) * (1, 1, 1, 0)
    return replace(ink, kinds=kinds)


def _count_like(pulse: Pulse, pulses: list[Pulse]) -> int:
    """How many of them are as high and end at the same place, as a page's true pulses do."""
    return sum(
        abs(max(other.heights_px) / max(pulse.heights_px) - 1) < 0.05
        and abs(other.right_px - pulse.right_px) < 3 * PX_PER_MM
        for other in pulses
    )


def _tops(ink: Ink, pixels: Indices, runs: Runs) -> list[_Top]:
    level = np.flatnonzero((runs.bottom - runs.top < 0.8 * PX_PER_MM) & (runs.mean(ink.kinds[:, 3]) > 0.3))
    level = level[np.argsort(runs.y[level])]
    x, y = ink.x[pixels], ink.y[pixels]

    def leg_px(first_column: int, from_y: float) -> int:
        drop = np.unique(y[(x >= first_column) & (x <= first_column + LEG_PX) & (y >= from_y)]) - round(
            from_y
        )
        breaks = np.flatnonzero(np.diff(drop, append=10**6) > 0.6 * PX_PER_MM)
        return int(drop[breaks[0]]) if drop.size and drop[0] < 4 else 0

    tops = []
    for group in np.split(level, np.flatnonzero(np.diff(runs.y[level]) > 2) + 1):
        if len(group) >= 4 and np.ptp(runs.y[group]) < 0.8 * PX_PER_MM:
            left, right, height = (
                int(runs.x[group].min()),
                int(runs.x[group].max()),
                float(np.median(runs.y[group])),
            )
            legs = (leg_px(left - LEG_PX, height), leg_px(right, height))
            if max(legs) > LEAST_HEIGHT_MM * PX_PER_MM and len(group) > 0.5 * (right - left):
                tops.append(_Top(left, right, height, legs))
    return tops


def _pulses(tops: list[_Top], runs: Runs, is_pulse: NDArray[np.bool_]) -> list[Pulse]:
    pulses, remaining = [], sorted(tops, key=lambda top: top.y)
    while remaining:
        parts = [remaining.pop(0)]
        if remaining and _is_step(parts[0], remaining[0]):
            parts = sorted([parts[0], remaining.pop(0)], key=lambda top: top.left)
        first, last = parts[0], parts[-1]
        legs = [
            (top.y + top.legs_px[side])
            for side, top in enumerate((first, last))
            if top.legs_px[side] > LEAST_HEIGHT_MM * PX_PER_MM
        ]
        if legs:
            foot = _foot(first, last, legs, runs, is_pulse)
            heights = tuple(foot - top.y for top in parts)
            if max(heights) < MOST_HEIGHT_MM * PX_PER_MM:
                pulses.append(Pulse(first.left - 2, last.right + 2, foot, len(legs) == 2, heights))
    return pulses


def _is_step(high: _Top, low: _Top) -> bool:
    beside = -3 <= max(low.left - high.right, high.left - low.right) <= LEG_PX + 2
    return beside and abs((low.y - high.y) / max(low.legs_px) - 1) < 0.25


def _foot(first: _Top, last: _Top, leg_ends: list[float], runs: Runs, is_pulse: NDArray[np.bool_]) -> float:
    """A leg can be broken, or run on into the pulse below, so a level stroke just outside it says more."""
    top = min(first.y, last.y)
    from_legs = np.maximum(first.left - runs.x, runs.x - last.right)
    beside = (
        (from_legs > 2) & (from_legs < 16) & (runs.y > max(first.y, last.y) + LEAST_HEIGHT_MM * PX_PER_MM)
    )
    level = np.flatnonzero(beside & (runs.bottom - runs.top < 0.8 * PX_PER_MM))
    level = level[np.argsort(runs.y[level])]
    groups = np.split(level, np.flatnonzero(np.diff(runs.y[level]) > 1) + 1)
    feet = [
        (float(np.median(runs.y[group])), is_pulse[group].mean() > 0.4) for group in groups if len(group) >= 3
    ]
    at_leg_end = [y for y, _ in feet if min(abs(y - end) for end in leg_ends) < 4]
    standard = [y for y, of_pulse in feet if _is_standard(y - top) and (of_pulse or y < max(leg_ends))]
    return (at_leg_end or standard or [max(leg_ends) - BAND_MARGIN_PX])[0]


def _is_standard(height_px: float) -> bool:
    return any(abs(height_px / PX_PER_MM / gain - 1) < PULSE_TOLERANCE for gain in GAINS_MM_MV)
