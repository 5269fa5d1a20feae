"""Follows a row on from where it broke off, along ink that no row has taken.

The top of a broad wave looks like the baseline of the row above, so the first tracing leaves it out.
"""

from dataclasses import replace

import cv2
import numpy as np

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.masks import stretches
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.drawn_back import Mask, covered, invented_px, is_clear_trace
from pipeline.digitize.trace.ink_runs import find_runs
from pipeline.digitize.trace.row_path import Row, cheapest_chain

LEAST_STROKE_MM = 1.5
"""Across the page. Narrower ink is the tip of a QRS complex, which the overlap network reads."""
TOUCH_PX = 7
LEAP_PX = 6
"""Of blank paper in one column."""
ANCHOR_PX = 8
"""The row is traced anew this far to each side, so that it joins on to what stays."""
SHARED_RUN = 2.0
"""The cost of a run that another row has too, in pixels of blank paper."""
MOST_STROKES = 60
"""Bounds the time spent on a page of scribbles."""


def with_loose_ends_followed(ink: Ink, rows: list[Row]) -> list[Row]:
    if all(row.path_px is not None for row in rows):
        return rows
    covers = np.stack([covered(ink, row.y_px) for row in rows])
    strokes = _strokes(ink, np.flatnonzero(is_clear_trace(ink) & ~covers.any(0)))
    if not 0 < len(strokes) <= MOST_STROKES:
        return rows
    rows = list(rows)
    ends = [_loose_ends(ink, row) for row in rows]
    for stroke in strokes:
        distances = [_distance_px(ink, stroke, each) for each in ends]
        index = int(np.argmin(distances))
        if distances[index] > TOUCH_PX or rows[index].path_px is not None:
            continue
        rows[index] = _along(ink, rows[index], stroke, covers[index], covers.sum(0) > covers[index])
        covers[index] = covered(ink, rows[index].y_px)
        ends[index] = _loose_ends(ink, rows[index])
        taken = stroke[covers[index, stroke]]
        explained_px = np.bincount(ink.x[taken], minlength=ink.size_px[0])
        rows = [replace(row, missed_px=np.where(explained_px, 0, row.missed_px)) for row in rows]
    return rows


def _strokes(ink: Ink, pixels: Indices) -> list[Indices]:
    """The wide ones among the connected parts of these pixels."""
    found = []
    for left, right in stretches(np.bincount(ink.x[pixels]) > 0):
        if right - left < LEAST_STROKE_MM * PX_PER_MM:
            continue
        own = pixels[slice(*np.searchsorted(ink.x[pixels], (left, right)))]
        x = ink.x[own] - left
        y = (ink.y[own] - ink.y[own].min()) // 2
        mask = np.zeros((y.max() + 1, right - left), np.uint8)
        mask[y, x] = 1
        _, parts, boxes, _ = cv2.connectedComponentsWithStats(mask)
        wide = np.flatnonzero(boxes[1:, cv2.CC_STAT_WIDTH] >= LEAST_STROKE_MM * PX_PER_MM) + 1
        found += [own[parts[y, x] == part] for part in wide]
    return found


def _loose_ends(ink: Ink, row: Row) -> Plane:
    """The points (n, 2) beside a gap or a leap. A row's own two ends may touch a frame or a pulse."""
    read = np.isfinite(row.y_px)
    broken = np.pad(~read | (invented_px(ink, row.y_px) > LEAP_PX), 1)
    x = np.flatnonzero(read & (broken[:-2] | broken[2:]))
    x = x[(x > row.extent_px[0] + ANCHOR_PX) & (x < row.extent_px[1] - ANCHOR_PX)]
    return np.column_stack([x, row.y_px[x]])


def _distance_px(ink: Ink, stroke: Indices, ends: Plane) -> float:
    """On a steep stroke, the ink that a trace covers reaches far above and below its last height."""
    x = ink.x[stroke]
    near = ends[(ends[:, 0] > x[0] - TOUCH_PX) & (ends[:, 0] < x[-1] + TOUCH_PX)]
    return float(np.hypot(x - near[:, :1], (ink.y[stroke] - near[:, 1:]) / 3).min(initial=np.inf))


def _along(ink: Ink, row: Row, stroke: Indices, own: Mask, of_others: Mask) -> Row:
    left = max(int(ink.x[stroke[0]]) - ANCHOR_PX, 0)
    right = min(int(ink.x[stroke[-1]]) + ANCHOR_PX + 1, len(row.y_px))
    nearby = np.arange(*np.searchsorted(ink.x, (left, right)))
    # The stroke goes on through ink that the row's neighbours cover where it crosses them.
    beside = np.abs(ink.y[nearby] - np.interp(ink.x[nearby], ink.x[stroke], ink.y[stroke])) < 2 * PX_PER_MM
    runs = find_runs(ink, np.union1d(stroke, nearby[(own[nearby] | beside) & ~ink.is_pulse[nearby]]))
    costs = 1.2 * (1 - runs.mean(ink.line)) + SHARED_RUN * runs.mean(of_others)
    is_anchor = ((runs.x < left + 2) | (runs.x >= right - 2)) & (runs.mean(own) > 0.5)
    chain = cheapest_chain(replace(runs, x=runs.x - left), costs - 20 * is_anchor, right - left)
    y_px = row.y_px.copy()
    y_px[left:right] = np.nan
    y_px[runs.x[chain]] = runs.y[chain]
    return replace(row, y_px=y_px) if covered(ink, y_px)[stroke].mean() > 0.5 else row
