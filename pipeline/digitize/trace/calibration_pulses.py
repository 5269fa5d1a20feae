"""Measures the 1 mV calibration pulses, each from its own top to its own foot."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.ink_runs import Runs, find_runs
from pipeline.page import Image

GAINS_MM_MV = (2.5, 5.0, 10.0, 20.0)
USUAL_GAIN_MM_MV = 10.0
PULSE_TOLERANCE = 0.12
"""The share by which a pulse may miss its gain: a thick pen on a photo adds up to a millimetre in ten."""
LEAST_HEIGHT_MM = 1.8
MOST_HEIGHT_MM = 24
LEVEL_MM = 0.8
"""A run of ink that is no taller than this belongs to a level stroke."""
BAND_MARGIN_PX = 1.0
LEG_PX = 7
"""How far from the end of the top a leaning leg can reach."""
LEG_BREAK_MM = 1.3
"""A leg goes on after a break this short, as where a trace crosses it."""
SAME_LEVEL_PX = 4.5
RUN_ON_MM = 2.5


@dataclass(frozen=True)
class Pulse:
    left_px: float
    right_px: float
    foot_px: float
    whole: bool
    """Both legs were seen to end at its foot. If not, its width means nothing and its height may be wrong."""
    heights_px: tuple[float, ...]
    """Two, for the limb and then the chest leads, if the pulse has a step."""
    has_foot: bool = True
    """A level stroke leaves a leg at its foot. If not, the legs just end there."""

    @property
    def top_px(self) -> float:
        return self.foot_px - self.heights_px[0]

    @property
    def width_px(self) -> float:
        return self.right_px - self.left_px

    @property
    def is_standard(self) -> bool:
        """Whether it is as high as some usual gain, on a page at its true scale."""
        return standard_gain(self.heights_px[0] / PX_PER_MM) is not None


@dataclass(frozen=True)
class _Leg:
    columns: slice
    end: float
    feet: tuple[float, ...]
    """The heights at which a level stroke leaves it outwards: its foot, or a trace."""

    @property
    def stops(self) -> tuple[float, ...]:
        at_end = any(abs(foot - self.end) < SAME_LEVEL_PX for foot in self.feet)
        return self.feet if at_end else (*self.feet, self.end)


@dataclass(frozen=True)
class _Top:
    left: int
    right: int
    y: float
    legs: tuple[_Leg | None, _Leg | None]
    rises: bool = False
    """A stroke goes up from one of its ends, so it is a foot unless it proves to be more."""


def standard_gain(height_mm: float) -> float | None:
    return next((gain for gain in GAINS_MM_MV if abs(height_mm / gain - 1) < PULSE_TOLERANCE), None)


def find_pulses(ink: Ink, lit: Image) -> list[Pulse]:
    mask = np.zeros(ink.text.shape, np.uint8)
    mask[ink.y[ink.is_pulse] // 2, ink.x[ink.is_pulse] // 2] = 1
    mask = cv2.dilate(mask, np.ones((3, 9), np.uint8))
    found = []
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = (2 * value for value in cv2.boundingRect(outline))
        if width + height > 5 * PX_PER_MM:
            # The network is surer of the stroke than of its kind, so all ink under a pulse counts.
            span = slice(*np.searchsorted(ink.x, (left - LEG_PX, left + width + LEG_PX)))
            near = (ink.y[span] >= top - 2 * PX_PER_MM) & (
                ink.y[span] < top + height + MOST_HEIGHT_MM * PX_PER_MM
            )
            pixels = span.start + np.flatnonzero(near)
            found += _pulses([each for each in _tops(ink, pixels) if each.y < top + height], lit)
    pulses: list[Pulse] = []
    for pulse in sorted(found, key=lambda pulse: (round(pulse.top_px / SAME_LEVEL_PX), not pulse.whole)):
        if not any(_hangs_from(pulse, upper) for upper in pulses):
            pulses.append(pulse)
    return pulses


def _hangs_from(pulse: Pulse, upper: Pulse) -> bool:
    """What seems its top is the upper pulse's foot, or a trace that crosses the upper pulse."""
    apart = max(pulse.left_px - upper.right_px, upper.left_px - pulse.right_px)
    if pulse.whole and abs(pulse.heights_px[0] - upper.heights_px[0]) < SAME_LEVEL_PX:
        return apart < 0 and abs(pulse.top_px - upper.top_px) < SAME_LEVEL_PX
    return apart < LEG_PX and pulse.top_px < upper.foot_px + SAME_LEVEL_PX


def _tops(ink: Ink, pixels: Indices) -> list[_Top]:
    runs = find_runs(ink, pixels)
    is_level = runs.bottom - runs.top < LEVEL_MM * PX_PER_MM
    tops = []
    for group in _by_height(runs, np.flatnonzero(is_level & (runs.mean(ink.kinds[:, 3]) > 0.3)), 2):
        left, right, y = int(runs.x[group].min()), int(runs.x[group].max()), float(np.median(runs.y[group]))
        if np.ptp(runs.y[group]) < LEVEL_MM * PX_PER_MM and len(group) > max(3, (right - left) / 2):
            legs = [_leg(ink, pixels, runs, corner, side, y) for corner, side in ((left, -1), (right, 1))]
            at_ends = pixels[
                np.minimum(np.abs(ink.x[pixels] - left + 2), np.abs(ink.x[pixels] - right - 2)) < 4
            ]
            above = np.unique(ink.y[at_ends][(ink.y[at_ends] < y) & (ink.y[at_ends] > y - 2 * PX_PER_MM)])
            if any(legs):
                tops.append(_Top(left, right, y, (legs[0], legs[1]), len(above) > 1.6 * PX_PER_MM))
    return tops


def _by_height(runs: Runs, chosen: Indices, apart_px: float) -> list[Indices]:
    chosen = chosen[np.argsort(runs.y[chosen])]
    groups = np.split(chosen, np.flatnonzero(np.diff(runs.y[chosen]) > apart_px) + 1)
    return [group for group in groups if len(group) >= 3]


def _leg(ink: Ink, pixels: Indices, runs: Runs, corner: int, side: int, top: float) -> _Leg | None:
    outward, y = (ink.x[pixels] - corner) * side, ink.y[pixels]
    drop = np.unique(y[(outward >= -2) & (outward <= LEG_PX) & (y >= top)])
    if not drop.size or drop[0] > top + SAME_LEVEL_PX:
        return None
    strokes = np.split(drop, np.flatnonzero(np.diff(drop) > LEG_BREAK_MM * PX_PER_MM) + 1)
    end = float(strokes[0][-1]) - BAND_MARGIN_PX
    highest = top + LEAST_HEIGHT_MM * PX_PER_MM
    if end < highest:
        return None
    outward = (runs.x - corner) * side
    beside = (outward > 2) & (outward < 16) & (runs.y > highest) & (runs.y < end + SAME_LEVEL_PX)
    level = np.flatnonzero(beside & (runs.bottom - runs.top < LEVEL_MM * PX_PER_MM))
    feet = tuple(float(np.median(runs.y[group])) for group in _by_height(runs, level, 1))
    first = min(corner - 2 * side, corner + side * LEG_PX)
    return _Leg(slice(max(first, 0), first + LEG_PX + 3), end, feet)


def _pulses(tops: list[_Top], lit: Image) -> list[Pulse]:
    pulses = []
    for top in tops:
        steps = (_stepped(top, lower, lit) for lower in tops if lower.y > top.y)
        pulse = next(filter(None, steps), None) or _seen_whole(_measured(top, lit), top, lit)
        if pulse.heights_px[0] < MOST_HEIGHT_MM * PX_PER_MM and (pulse.whole or not top.rises):
            pulses.append(pulse)
    return pulses


def _stepped(high: _Top, low: _Top, lit: Image) -> Pulse | None:
    """Both outer legs must reach one foot: half a pulse beside its own foot looks like a step too."""
    first, last = sorted((high, low), key=lambda top: top.left)
    if not (-3 <= last.left - first.right <= LEG_PX + 2 and first.legs[0] and last.legs[1]):
        return None
    pulse = _measured(_Top(first.left, last.right, low.y, (first.legs[0], last.legs[1])), lit)
    heights = (pulse.foot_px - high.y, pulse.foot_px - low.y)
    return replace(pulse, heights_px=heights) if pulse.whole and 1.7 < heights[0] / heights[1] < 2.3 else None


def _measured(top: _Top, lit: Image) -> Pulse:
    """One leg can run on into the trace or a frame, so the foot is where both stop."""
    legs = [leg for leg in top.legs if leg]
    shared = [
        _finer(left, right, legs)
        for left in (legs[0].stops if len(legs) == 2 else ())
        for right in legs[1].stops
        if abs(left - right) < SAME_LEVEL_PX
    ]
    ended = [y for y in shared if not all(_runs_on(leg, top.y, y, lit) for leg in legs)]
    standard = [
        y
        for stops in ([foot for leg in legs for foot in leg.feet], [leg.end for leg in legs])
        for y in sorted(stops)
        if standard_gain((y - top.y) / PX_PER_MM)
    ]
    foot = (ended or standard or [max(leg.end for leg in legs)])[0]
    has_foot = any(abs(y - foot) < SAME_LEVEL_PX for leg in legs for y in leg.feet)
    return Pulse(top.left - 2, top.right + 2, foot, bool(ended), (foot - top.y,), has_foot)


def _seen_whole(pulse: Pulse, top: _Top, lit: Image) -> Pulse:
    """The network can lose a faint leg that the picture shows to be as long as the other."""
    legs = [leg for leg in top.legs if leg]
    for leg in legs if len(legs) == 2 and not pulse.whole else ():
        if _both_end_at(legs, top.y, leg.end, lit):
            return replace(pulse, foot_px=leg.end, whole=True, heights_px=(leg.end - top.y,), has_foot=False)
    return pulse


def _both_end_at(legs: list[_Leg], top: float, end: float, lit: Image) -> bool:
    before_end = end - RUN_ON_MM * PX_PER_MM - 2
    return before_end - top > LEAST_HEIGHT_MM * PX_PER_MM and all(
        _runs_on(leg, top, before_end, lit) and not _runs_on(leg, top, end, lit) for leg in legs
    )


def _finer(left: float, right: float, legs: list[_Leg]) -> float:
    """A level stroke is measured more finely than the end of a leg."""
    feet = [y for y, leg in zip((left, right), legs, strict=True) if y in leg.feet] or [left, right]
    return feet[0] if abs(feet[0] - feet[-1]) > 1 else float(np.mean(feet))


def _runs_on(leg: _Leg, top: float, foot: float, lit: Image) -> bool:
    """Whether the picture itself shows the leg below that foot, whatever the network made of it."""
    reach = RUN_ON_MM * PX_PER_MM
    paper, along, below = (
        255 - lit[max(round(start), 0) : max(round(stop), 0), leg.columns].mean(2).min(1, initial=255)
        for start, stop in ((top - reach, top - 4), (top + 3, foot - 3), (foot + 4, foot + reach))
    )
    if not (along.size and below.size):
        return False
    # A leg often lies on a grid line, which goes on above the top as well.
    grid = np.percentile(paper, 30) if paper.size else 0
    return bool(np.percentile(below, 30) - grid > 0.7 * (np.median(along) - grid))
