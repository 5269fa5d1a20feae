"""Finds exactly where each column of leads starts and ends."""

import numpy as np
from scipy import ndimage

from pipeline.digitize.detect.ink import Ink
from pipeline.digitize.layout.limb_columns import limb_misfit
from pipeline.digitize.layout.match import USUAL_ROW_MM, Arrangement
from pipeline.digitize.masks import long_stretches, stretches
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.row_path import Row
from pipeline.digitize.trace.rows import LEAST_GAP_MM, page_extent_px

PEN_RADIUS_PX = 1.0
"""Of a usual 0.25 mm pen. Without a grid the row's length sets the time scale, so all of it is taken off."""
NEXT_COLUMN_MM = 10
CLEAR_CHANGE = 0.3
"""Of `_lead_changes`: about a step in one row of three."""
SEEN_IN_STRIPS = 0.6
"""A mark that a strip has too is likelier a pacing spike or a fold, though some separators run through."""
UNCUT_END = 0.8
"""Speaks against a column that reaches past an end of the rows, where a pulse shows that none is cut off."""
LEFT_OVER = 0.2
"""For each millimetre of a row that no column holds, where a pulse at each end shows that it is whole."""
PULSE_FEET_MM = 5
PULSE_REACH_MM, LEAST_PULSE_PIXELS = 15, 200
PEN_TIP_PX = 0.3
"""How far the ink reaches beyond the first and last sample."""


def column_edges(arrangement: Arrangement, rows: list[Row], ink: Ink, ruled: bool) -> Matrix:
    """The columns' left edges and the last one's right edge. Some lie off the page if it was cut."""
    start, end = page_extent_px(rows)
    tip_px = PEN_TIP_PX if ruled else PEN_RADIUS_PX
    start, end = start + tip_px, end - tip_px
    columns = arrangement.layout.columns
    usual = USUAL_ROW_MM * PX_PER_MM / columns
    if columns == 1:
        # The foot of a pulse can run on into the trace, so the end is the surer of the two.
        start = end - usual if ruled and 0 < end - start - usual < 5 * PX_PER_MM else start
        return np.array([start, end])
    own = rows[arrangement.own_rows]
    changes = _lead_changes(own, ink)
    if strips := [row for row in rows if row not in own]:
        changes = (
            changes - SEEN_IN_STRIPS * ndimage.maximum_filter1d(_lead_changes(strips[-1:], ink, 5), 3)
        ).clip(0)
    pitch = _pitch_of_names(arrangement) or arrangement.pitch_px
    pitches = np.append(pitch * (1 + np.linspace(-0.025, 0.025, 101)), [(end - start) / columns, usual])[
        :, None
    ]
    earliest = arrangement.names_px - (
        0.55 * pitch if arrangement.names_px - start > 8 * PX_PER_MM else 12 * PX_PER_MM
    )
    origins = np.arange(earliest, arrangement.names_px + 10 * PX_PER_MM, 0.25)[None, :]
    scores = sum(
        np.interp(origins + k * pitches, np.arange(len(changes)), changes, 0, 0) for k in range(1, columns)
    )
    has_pulses = (_has_pulse_beyond(start, -1, ink), _has_pulse_beyond(end, 1, ink))
    for side, (edge, positions) in enumerate(((start, origins), (end, origins + columns * pitches))):
        scores = scores + _firmness(edge, [row.extent_px[side] for row in rows], ink) * _near(positions, edge)
        if has_pulses[side]:
            beyond_mm = (positions - edge) * (2 * side - 1) / PX_PER_MM
            scores -= np.clip(0.4 * (beyond_mm - 0.5), 0, UNCUT_END)
    if all(has_pulses):
        scores -= LEFT_OVER * ((end - start - columns * pitches) / PX_PER_MM - PULSE_FEET_MM).clip(0)
    scores -= limb_misfit(arrangement.layout, own, origins, pitches)
    oddness = np.minimum(np.abs(pitches / pitch - 1), np.abs(pitches / usual - 1) if ruled else np.inf)
    from_names_mm = np.abs(origins + 0.5 * PX_PER_MM - arrangement.names_px) / PX_PER_MM
    scores -= np.minimum(0.1 * from_names_mm, 0.4) + np.minimum(50 * oddness, 1.5)
    scores[np.abs(pitches[:, 0] / pitch - 1) > 0.15] = -np.inf
    scores[-1] += 0.35 * ruled
    best_pitch, best_origin = np.unravel_index(np.argmax(scores), scores.shape)
    edges = _on_a_sample(origins[0, best_origin], own[0]) + np.arange(columns + 1) * pitches[best_pitch, 0]
    if start < edges[-1] < end - NEXT_COLUMN_MM * PX_PER_MM:
        # The scan shows the start of a further column, none of which may count as the last lead.
        before = np.arange(round(edges[-1] - 2 * PX_PER_MM), round(edges[-1]))
        edges[-1] = (
            before[changes[before].argmax()] - 1 if changes[before].max() > CLEAR_CHANGE else edges[-1]
        )
    return edges


def _on_a_sample(x: float, row: Row) -> float:
    """On a vector page, starting on a drawn point gives back the cart's own samples."""
    if row.path_px is None:
        return x
    nearest = float(row.path_px[np.abs(row.path_px[:, 0] - x).argmin(), 0])
    return nearest if abs(nearest - x) < 1 else x


def column_spans(edges: Matrix, rows: list[Row]) -> Matrix:
    """Each column's left and right end. Thermal carts leave a gap between columns, for a pulse."""
    spans = np.column_stack([edges[:-1], edges[1:]])
    traced = [
        long_stretches(ndimage.binary_closing(np.isfinite(row.y_px), np.ones(3)), LEAST_GAP_MM * PX_PER_MM)
        for row in rows
    ]
    blank = np.mean(traced, 0) < 0.5
    start, end = page_extent_px(rows)
    gaps = stretches(blank) - 0.5
    gaps = gaps[(np.ptp(gaps, axis=1) > LEAST_GAP_MM * PX_PER_MM) & (gaps[:, 0] > start) & (gaps[:, 1] < end)]
    found = {}
    for column, edge in enumerate(edges[1:-1], 1):
        near = gaps[np.abs(gaps.mean(1) - edge) < (edges[1] - edges[0]) / 4]
        if near.size:
            found[column] = near[np.ptp(near, axis=1).argmax()]
    if 2 * len(found) > len(edges) - 2:
        for column, gap in found.items():
            spans[column - 1, 1], spans[column, 0] = gap
        spans[0, 0], spans[-1, 1] = min(start, spans[0, 1]), max(end, spans[-1, 0])
    return spans


def _firmness(edge: float, of_rows: list[float], ink: Ink) -> float:
    """Less where the rows disagree on it, or where it may be the foot of a pulse."""
    touches_pulse = (np.abs(ink.x[ink.is_pulse] - edge) < 2).sum() > 2 * len(of_rows)
    return (0.5 + 0.6 * float(np.mean(np.abs(np.subtract(of_rows, edge)) < 4))) * (
        0.6 if touches_pulse else 1
    )


def _has_pulse_beyond(edge: float, outward: int, ink: Ink) -> bool:
    away_mm = (ink.x[ink.is_pulse] - edge) * outward / PX_PER_MM
    return int(np.count_nonzero((away_mm > 0) & (away_mm < PULSE_REACH_MM))) > LEAST_PULSE_PIXELS


def _near(positions: Matrix, target: float) -> Matrix:
    return 0.5 * np.exp(-(((positions - target) / 2.5) ** 2)) + 0.5 * np.exp(
        -(((positions - target) / (1.5 * PX_PER_MM)) ** 2)
    )


def _lead_changes(rows: list[Row], ink: Ink, reach_mm: float = 10) -> Matrix:
    """For each pixel column, the signs that one lead gives way to the next: a separator, a gap or a step."""
    top, bottom = (
        max(round((row.level_px + margin * PX_PER_MM) / 2), 0)
        for row, margin in ((rows[0], -reach_mm), (rows[-1], reach_mm))
    )
    drawn_mm = ink.separators[top:bottom].sum(0) / 255 * 2 / PX_PER_MM / len(rows)
    separators = np.tanh(ndimage.gaussian_filter1d(np.repeat(drawn_mm, 2), 1.5) / 4)
    breaks = np.zeros(ink.size_px[0])
    for row in rows:
        read = np.isfinite(row.y_px)
        y = np.interp(np.arange(len(read)), np.flatnonzero(read), row.y_px[read])
        steps = np.abs(np.roll(y, -1) - np.roll(y, 1))
        # A pacing spike comes back to where it left, and stays there.
        apart = np.maximum(*(np.abs(np.roll(y, -reach) - np.roll(y, reach)) for reach in (3, 5)))
        steps = np.minimum(steps, 2 * apart)
        # A QRS complex is steep too, but not at one place alone.
        lone = steps - 1.5 * ndimage.maximum_filter(steps, footprint=np.abs(np.arange(-9, 10)) > 2)
        gaps = ndimage.binary_closing(read, np.ones(round(4 * PX_PER_MM))) & ~read
        breaks += np.maximum(np.tanh(lone.clip(0) / 4), 0.7 * gaps)
    return 1.2 * separators + 1.2 * ndimage.gaussian_filter1d(breaks / len(rows), 1.2)


def _pitch_of_names(arrangement: Arrangement) -> float | None:
    places = [
        (column, label.left_px)
        for row in arrangement.seen
        for column, label in enumerate(row)
        if label and label.certainty > 0.6
    ]
    slopes = [(x2 - x1) / (c2 - c1) for c1, x1 in places for c2, x2 in places if c2 > c1]
    return float(np.median(slopes)) if len(slopes) >= 3 else None
