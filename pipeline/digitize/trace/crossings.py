"""Uncrosses broad waves. Where an ST segment passes through the next row's, both traces may turn back.

Each then has a corner where the pen had none, and carries the other's wave as far as they next meet.
"""

from dataclasses import replace

import numpy as np

from pipeline.digitize.masks import stretches
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.row_path import Row

MEETING_PX = 5
LOOP_MM = (1.5, 18)
"""From one meeting to the next: up to the length of an ST segment and its T wave at 50 mm/s."""
WIDEST_LOOP = 0.7
"""As a share of the rows' distance. Traces that return to their baselines in between only touched."""
LEAST_LOOP_MM = 1.2
SLOPE_PX = (2, 6)
"""From and to how far beside a meeting the slopes are taken."""
STEEPEST = 9
"""The tips of two QRS complexes that touch look just like a crossing, so steeper strokes prove nothing."""
LEAST_CORNER = 1.2
SMOOTHER = 2
"""How many times smaller the change of slope must be if the traces cross."""


def with_crossings_followed(rows: list[Row]) -> list[Row]:
    rows = list(rows)
    for index in range(len(rows) - 1):
        upper, lower = rows[index : index + 2]
        if upper.path_px is not None or lower.path_px is not None:
            continue
        if (crossed := _crossed_columns(upper, lower)).any():
            rows[index] = _exchanged(upper, lower, crossed)
            rows[index + 1] = _exchanged(lower, upper, crossed)
    return rows


def _exchanged(row: Row, other: Row, columns: np.ndarray) -> Row:
    first_y_px = None if row.first_y_px is None else np.where(columns, other.y_px, row.first_y_px)
    return replace(row, y_px=np.where(columns, other.y_px, row.y_px), first_y_px=first_y_px)


def _crossed_columns(upper: Row, lower: Row) -> np.ndarray:
    gap_px = lower.y_px - upper.y_px
    # Steep strokes pass each other between two columns.
    meets = gap_px < np.maximum(MEETING_PX, np.abs(np.gradient(gap_px)))
    crossed = np.zeros(len(gap_px), bool)
    for start, stop in stretches(~meets)[1:-1].tolist():
        if not LOOP_MM[0] * PX_PER_MM <= stop - start <= LOOP_MM[1] * PX_PER_MM:
            continue
        room_px = lower.baseline_px[start] - upper.baseline_px[start]
        if not LEAST_LOOP_MM * PX_PER_MM < gap_px[start:stop].max() < WIDEST_LOOP * room_px:
            continue
        ends = [_narrowest(gap_px, meets, start - 1, -1), _narrowest(gap_px, meets, stop, 1)]
        verdicts = [_turns_back(upper.y_px, lower.y_px, at) for at in ends]
        if True in verdicts and False not in verdicts:
            crossed[ends[0] + 1 : ends[1]] = True
    return crossed


def _narrowest(gap_px: Plane, meets: np.ndarray, first: int, way: int) -> int:
    """Of the meeting that reaches that way from its first column."""
    columns = (first + way * np.arange(SLOPE_PX[1])).clip(0, len(gap_px) - 1)
    return int(columns[np.where(meets[columns], np.abs(gap_px[columns]), np.inf).argmin()])


def _turns_back(upper_px: Plane, lower_px: Plane, at: int) -> bool | None:
    """Whether the two run on more smoothly if they cross there. None if their slopes cannot tell."""
    near, far = SLOPE_PX
    heights = np.stack([upper_px, lower_px]).take(at + np.array([-far, -near, near, far]), 1, mode="clip")
    before = (heights[:, 1] - heights[:, 0]) / (far - near)
    after = (heights[:, 3] - heights[:, 2]) / (far - near)
    if not np.abs([before, after]).max() < STEEPEST:
        return None
    as_traced = np.abs(after - before).sum()
    if_crossed = np.abs(after[::-1] - before).sum()
    if as_traced > max(SMOOTHER * if_crossed, LEAST_CORNER):
        return True
    return False if if_crossed > SMOOTHER * as_traced else None
