"""Fits the layout that a person asked for to a page on which fewer rows were found than it has."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.digitize.detect.ink import Ink
from pipeline.digitize.detect.labels import Label
from pipeline.digitize.layout.match import STROKES, SURE
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.trace.drawn_back import PEN_PX
from pipeline.digitize.trace.row_path import Row, trace_rows
from pipeline.layouts import Layout

LEAST_OWN_INK = 0.25
"""The share of a usual row's length for which a row must have a stroke that no other row has."""
NAME_OFFSETS = np.linspace(-0.9, 0.9, 37)
"""From a name down to its row, as a share of the rows' pitch."""


def fitted_rows(ink: Ink, rows: list[Row], labels: tuple[Label, ...], asked: tuple[Layout, ...]) -> list[Row]:
    """Rows that lie on each other were taken for one. If the ink holds no further rows, nothing changes."""
    count = len(asked[0].rows)
    if not 2 <= len(rows) < count:
        return rows
    found_px = np.array([row.level_px for row in rows])
    expected_px = _levels_by_names(found_px, labels, asked)
    if expected_px is None:
        expected_px = np.linspace(found_px[0], found_px[-1], count)
    taken = linear_sum_assignment((found_px[:, None] - expected_px) ** 2)[1]
    baselines = [row.baseline_px for row in rows]
    for level_px in np.delete(expected_px, taken):
        nearest = rows[int(np.abs(found_px - level_px).argmin())]
        baselines.append(nearest.baseline_px + np.float32(level_px - nearest.level_px))
    fitted = trace_rows(ink, sorted(baselines, key=np.median))
    return fitted if _own_columns(fitted).min() > LEAST_OWN_INK * np.median(_own_columns(rows)) else rows


def _levels_by_names(found_px: Matrix, labels: tuple[Label, ...], asked: tuple[Layout, ...]) -> Matrix | None:
    """None unless the names of three rows are read, in the order of the layout."""
    heights_px = {
        label.name: label.middle_px
        for label in labels
        if label.certainty > SURE and label.name not in STROKES
    }
    for layout in asked:
        named = [
            (index, heights_px[lead])
            for index, leads in enumerate(layout.rows)
            for lead in leads
            if lead in heights_px
        ]
        places, names_px = np.reshape(named, (-1, 2)).T
        if len(set(places)) < 3 or (np.diff(names_px)[np.diff(places) > 0] <= 0).any():
            continue
        pitch_px, first_px = np.polyfit(places, names_px, 1)
        every = np.arange(len(layout.rows))
        lattice_px = (
            first_px + pitch_px * every + np.interp(every, places, names_px - first_px - pitch_px * places)
        )
        return min(
            (lattice_px + offset * pitch_px for offset in NAME_OFFSETS),
            key=lambda each: _misfit(found_px, each),
        )
    return None


def _misfit(found_px: Matrix, expected_px: Matrix) -> float:
    distances = np.abs(found_px[:, None] - expected_px)
    return float(distances[linear_sum_assignment(distances)].sum())


def _own_columns(rows: list[Row]) -> Matrix:
    heights = np.stack([row.y_px for row in rows])
    return ((np.abs(heights[:, None] - heights) < PEN_PX).sum(1) == 1).sum(1)
