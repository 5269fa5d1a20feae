"""Signs that a trace is wrong, for each of its pixel columns. `confidence` weighs them."""

import numpy as np
from scipy import ndimage, signal

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.drawn_back import PEN_PX, covered, invented_px, is_clear_trace
from pipeline.digitize.trace.row_path import Row

SIGNS = (
    "the networks' own doubt",
    "strokes invented",
    "ink left beside it",
    "faint ink",
    "a stroke shared with another row",
    "the change at the second reading",
    "unread columns",
    "steepness",
    "unlikeness to its other beats",
    "the same, beyond that of the other rows",
)
"""A wave's height is left out on purpose: tall waves are often wrong, but an infarct's must be kept."""
WINDOWS_PX = (5, 25)
"""Each sign is averaged over these widths: a stroke of a QRS complex, and all of one."""
EDGE_PX = 3
"""At a lead's ends the trace steps to the next lead, which is no sign of anything."""
SHORTEST_RR_MM = 6
SLACK_PX = 5
"""A beat is compared with the heights that another takes within this width."""


def error_signs(ink: Ink, cells: list[Cell]) -> list[Plane]:
    """For each cell, shape (its columns, signs times windows)."""
    rows = list({id(cell.row): cell.row for cell in cells}.values())
    heights = np.stack([row.y_px for row in rows])
    left_px = _ink_left_px(ink, rows, heights)
    of_rows = [
        _of_row(ink, row, np.delete(heights, index, 0), left_px[index]) for index, row in enumerate(rows)
    ]
    unlike = _unlike_other_beats(cells)
    found = []
    for cell in cells:
        signs = np.vstack([of_rows[rows.index(cell.row)][:, cell.columns], unlike[cell]])
        signs[1, :EDGE_PX] = 0
        signs[1, -EDGE_PX:] = 0
        signs = np.log1p(signs.clip(0))
        found.append(np.vstack([ndimage.uniform_filter1d(signs, width) for width in WINDOWS_PX]).T)
    return found


def _of_row(ink: Ink, row: Row, others_px: Plane, left_px: Plane) -> Plane:
    y = row.y_px
    read = np.isfinite(y)
    places = np.arange(len(y)) * ink.size_px[1] + np.rint(np.nan_to_num(y)).astype(int)
    nearest = np.searchsorted(ink.places, places).clip(0, len(ink.x) - 1)
    line = ink.line[nearest] * (ink.places[nearest] - places < 2)
    first = (
        y if row.first_y_px is None else np.where(np.isnan(row.first_y_px), row.baseline_px, row.first_y_px)
    )
    signs = [
        row.doubt_px,
        invented_px(ink, y),
        left_px,
        5 * (1 - line) * read,
        5 * (np.abs(others_px - y) < PEN_PX).any(0),
        np.abs(y - first) / PX_PER_MM,
        5 * ~read,
        np.abs(np.gradient(y)),
    ]
    return np.nan_to_num(np.array(signs, np.float32))


def _ink_left_px(ink: Ink, rows: list[Row], heights: Plane) -> Plane:
    """For each row and column, the ink that no trace runs over, between this row and the next ones."""
    left = is_clear_trace(ink) & ~np.any([covered(ink, y) for y in heights], 0)
    x = ink.x[left]
    above = (np.stack([row.baseline_px[x] for row in rows]) < ink.y[left]).sum(0)
    order = np.argsort(np.argsort([row.level_px for row in rows]))
    counts = [
        np.bincount(x[(above == place) | (above == place + 1)], minlength=heights.shape[1]) for place in order
    ]
    return np.array(counts, np.float32)


def _unlike_other_beats(cells: list[Cell]) -> dict[Cell, Plane]:
    """In millimetres. An ectopic beat is unlike its neighbours in every row, and a wrong stroke in one."""
    found = {}
    for key in {(cell.column, cell.is_strip) for cell in cells}:
        together = [cell for cell in cells if (cell.column, cell.is_strip) == key]
        columns = slice(
            min(each.columns.start for each in together), max(each.columns.stop for each in together)
        )
        waves = np.stack([(cell.row.y_px - cell.row.baseline_px)[columns] for cell in together])
        unlike = _from_nearest_beat_px(waves, _beats(waves)) / PX_PER_MM
        beyond = unlike - 2 * np.sort(unlike, 0)[(len(unlike) - 1) // 2]
        for cell, *own in zip(together, unlike, beyond, strict=True):
            found[cell] = np.stack(own)[
                :, cell.columns.start - columns.start : cell.columns.stop - columns.start
            ]
    return found


def _beats(waves: Plane) -> Indices:
    steepness = np.nan_to_num(np.abs(np.diff(waves, prepend=waves[:, :1]))).clip(0, 3 * PX_PER_MM).sum(0)
    humps = ndimage.gaussian_filter1d(steepness, PX_PER_MM / 2)
    return signal.find_peaks(humps, 0.4 * humps.max(initial=0), distance=SHORTEST_RR_MM * PX_PER_MM)[0]


def _from_nearest_beat_px(waves: Plane, beats: Indices) -> Plane:
    """How far each height lies from the likest of the two beats before and after. 0 if there is none."""
    least = np.full(waves.shape, np.nan, np.float32)
    if len(beats) < 2:
        return np.zeros_like(least)
    x = np.arange(waves.shape[1])
    own = np.searchsorted(beats[:-1] + 0.6 * np.diff(beats), x)
    top = ndimage.minimum_filter1d(np.nan_to_num(waves, nan=-np.inf), SLACK_PX)
    bottom = ndimage.maximum_filter1d(np.nan_to_num(waves, nan=np.inf), SLACK_PX)
    for step in (-2, -1, 1, 2):
        other = (own + step).clip(0, len(beats) - 1)
        there = x + beats[other] - beats[own]
        exists = (other != own) & (there >= 0) & (there < len(x))
        distance = np.maximum(
            top.take(there, 1, mode="clip") - waves, waves - bottom.take(there, 1, mode="clip")
        )
        least = np.fmin(least, np.where(exists, distance.clip(0), np.nan))
    return np.nan_to_num(least)
