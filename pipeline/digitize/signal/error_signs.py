"""Signs that a trace is wrong, for each of its pixel columns. `confidence` weighs them."""

from itertools import product

import numpy as np
from scipy import ndimage, signal

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.lead_likeness import unlike_other_leads_mm
from pipeline.digitize.trace.drawn_back import PEN_PX, covered, invented_px, is_clear_trace
from pipeline.digitize.trace.row_path import Row
from pipeline.recording import LIMB_SUMS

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
    "other rows whose strokes span the same heights",
    "other rows' baselines that it has passed",
    "other rows' traces that it has passed",
    "print under it",
    "sharp bends",
    "nearness to the lead's end",
    "the least by which its limb sums fail",
    "being in a limb sum",
    "unlikeness to the chest leads beside it",
    "unlikeness to any mixture of the other leads",
)
"""A wave's height is left out on purpose: tall waves are often wrong, but an infarct's must be kept."""
EDGE_PX = 3
"""At a lead's ends the trace steps to the next lead, which is no sign of anything."""
END_PX = 12
SHORTEST_RR_MM = 6
SLACK_PX = 5
"""A beat is compared with the heights that another takes within this width."""


def error_signs(ink: Ink, cells: list[Cell]) -> list[Plane]:
    """For each cell, shape (signs, its columns)."""
    rows = list({id(cell.row): cell.row for cell in cells}.values())
    heights = np.stack([row.y_px for row in rows])
    left_px = _ink_left_px(ink, rows, heights)
    of_rows = [
        _of_row(ink, row, np.delete(heights, index, 0), left_px[index]) for index, row in enumerate(rows)
    ]
    unlike = _unlike_other_beats(cells)
    spans = _spans_px(heights)
    among_rows = _among_rows(ink, rows, heights, spans)
    sums_mm = _limb_sums_mm(cells, dict(zip(rows, spans.swapaxes(0, 1), strict=True)))
    found = []
    for cell in cells:
        index = rows.index(cell.row)
        inward = np.arange(cell.columns.stop - cell.columns.start)
        near_end = 5 * np.exp(-np.minimum(inward, inward[::-1]) / END_PX)
        in_sum = np.full(len(inward), 2 * (cell in sums_mm))
        own = [of_rows[index][:, cell.columns], unlike[cell], among_rows[:, index, cell.columns]]
        of_leads = [sums_mm.get(cell, in_sum), in_sum, unlike_other_leads_mm(cell, cells)]
        signs = np.vstack([*own, near_end, *of_leads], dtype=np.float32)
        signs[1, :EDGE_PX] = 0
        signs[1, -EDGE_PX:] = 0
        found.append(np.log1p(signs.clip(0)))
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


def _spans_px(heights: Plane) -> Plane:
    """Shape (2, rows, columns): the top and bottom of the pen in each column and those beside it."""
    top = ndimage.minimum_filter1d(np.nan_to_num(heights, nan=np.inf), 3) - PEN_PX / 2
    bottom = ndimage.maximum_filter1d(np.nan_to_num(heights, nan=-np.inf), 3) + PEN_PX / 2
    return np.where(np.isnan(heights), np.nan, [top, bottom])


def _among_rows(ink: Ink, rows: list[Row], heights: Plane, spans: Plane) -> Plane:
    """Shape (signs, rows, columns)."""
    top, bottom = spans
    baselines = np.stack([row.baseline_px for row in rows])
    outward = baselines[:, None] - baselines
    sharing = ((top[:, None] < bottom) & (bottom[:, None] > top)).sum(0) - np.isfinite(heights)
    passed = [((others[:, None] - heights) * outward < 0).sum(0) for others in (baselines, heights)]
    y = (np.nan_to_num(heights) / 2).astype(int).clip(0, len(ink.text) - 1)
    text = ink.text[y, np.arange(heights.shape[1]) // 2] / 50 * np.isfinite(heights)
    bends = np.abs(np.nan_to_num(np.gradient(np.gradient(heights, axis=1), axis=1)))
    return np.array([2 * sharing, 2 * passed[0], 2 * passed[1], text, bends], np.float32)


def _limb_sums_mm(cells: list[Cell], spans: dict[Row, Plane]) -> dict[Cell, Plane]:
    """For each lead that stands in a column with the others of a sum, how far from zero that must be."""
    found: dict[Cell, Plane] = {}
    for factors, column in product(LIMB_SUMS, {cell.column for cell in cells}):
        terms = {
            cell: spans[cell.row] * factors[cell.lead.lstrip("-")] * (-1 if cell.lead[0] == "-" else 1)
            for cell in cells
            if cell.column == column and not cell.is_strip and cell.lead.lstrip("-") in factors
        }
        if len(terms) != len(factors):
            continue
        least, most = np.sort(list(terms.values()), 1).sum(0)
        middles = ((least + most) / 2)[next(iter(terms)).columns]
        if np.isfinite(middles).any():
            zero = np.nanmedian(middles)
            off_mm = np.nan_to_num(np.maximum(least - zero, zero - most)).clip(0) / PX_PER_MM
            found |= {cell: np.minimum(found.get(cell, np.inf), off_mm[cell.columns]) for cell in terms}
    return found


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
