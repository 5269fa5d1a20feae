"""Measures the 1 mV calibration pulses."""

from dataclasses import dataclass

import cv2
import numpy as np

from pipeline.digitize.ink import Ink
from pipeline.digitize.lighting import PX_PER_MM
from pipeline.digitize.runs import Runs, find_runs

LEAST_HEIGHT_MM = 1.8
BAND_MARGIN_PX = 1.0


@dataclass(frozen=True)
class Pulse:
    left_px: float
    foot_px: float
    width_px: float | None
    """None if a side is cut off."""
    heights_px: tuple[float, ...]
    """Two, for the limb and then the chest leads, if the pulse has a step."""


def find_pulses(ink: Ink) -> list[Pulse]:
    pixels = np.flatnonzero(ink.is_pulse)
    mask = np.zeros(ink.text.shape, np.uint8)
    mask[ink.y[pixels] // 2, ink.x[pixels] // 2] = 1
    mask = cv2.dilate(mask, np.ones((3, 5), np.uint8))
    pulses = []
    for outline in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = (2 * value for value in cv2.boundingRect(outline))
        if height > LEAST_HEIGHT_MM * PX_PER_MM:
            # The network is surer of the stroke than of its kind, so all ink in the box counts.
            span = slice(*np.searchsorted(ink.x, (left, left + width)))
            inside = span.start + np.flatnonzero((ink.y[span] >= top - 2) & (ink.y[span] < top + height + 2))
            if pulse := _measure(find_runs(ink, inside)):
                pulses.append(pulse)
    return pulses


def _measure(runs: Runs) -> Pulse | None:
    is_level = runs.bottom - runs.top < 0.8 * PX_PER_MM
    legs = runs.bottom - runs.top > 0.8 * LEAST_HEIGHT_MM * PX_PER_MM
    if not legs.any() or is_level.sum() < 4:
        return None
    foot = float(runs.bottom[legs].max()) - BAND_MARGIN_PX
    feet = is_level & (np.abs(runs.y - foot) < 2.5)
    if feet.sum() >= 3:
        foot = float(np.median(runs.y[feet]))
    raised = is_level & (runs.y < foot - LEAST_HEIGHT_MM * PX_PER_MM)
    heights, x = foot - runs.y[raised], runs.x[raised]
    if len(heights) < 4:
        return None
    tallest = np.percentile(heights, 85)
    top, step = (np.abs(heights - level) < max(2.0, 0.04 * tallest) for level in (tallest, tallest / 2))
    if top.sum() < 4 or (top | step).mean() < 0.6:
        return None
    plateaus = (
        sorted([top, step], key=lambda part: x[part].mean())
        if step.sum() >= max(4, 0.3 * top.sum())
        else [top]
    )
    first, last = x[top | step].min(), x[top | step].max()
    has_both_legs = (runs.x[legs] <= first + 1).any() and (runs.x[legs] >= last - 1).any()
    width = float(last - first + 4) if has_both_legs else None
    return Pulse(float(first), foot, width, tuple(float(np.median(heights[part])) for part in plateaus))
