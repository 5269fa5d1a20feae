"""Finds lead names that were struck out, written over or pasted over: far more ink than a name needs."""

import cv2
import numpy as np

from pipeline.digitize.detect.ink import Ink
from pipeline.digitize.detect.labels import Label, PageText
from pipeline.digitize.layout.match import Arrangement
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.row_path import Row
from pipeline.page import Image
from pipeline.recording import CHEST_LEADS

BEFORE_MM, AFTER_MM, REACH_MM = 1, 17, 3.5
"""The paper around a name on which a person corrects it."""
CLEAR = 0.8
LEAST_CLEAR_NAMES = 3
MOST_INK = 2.3
"""As a multiple of the ink of the page's clear names."""
TRACE_PX = 7


def altered_names(
    arrangement: Arrangement, rows: list[Row], lit: Image, ink: Ink, text: PageText
) -> set[tuple[int, int]]:
    """The row and column of each. Only chest electrodes are moved, so only their names are looked at."""
    places = {
        (index, column): lead
        for index, leads in enumerate(arrangement.layout.rows, arrangement.first_row)
        for column, lead in enumerate(leads)
    }
    clear = {
        place: label
        for place, lead in places.items()
        if (label := arrangement.label(*place))
        and label.name == lead
        and label.certainty > CLEAR
        and "V" in lead
    }
    suspects = [place for place, lead in places.items() if lead in CHEST_LEADS and place not in clear]
    if len(clear) < LEAST_CLEAR_NAMES or not suspects:
        return set()
    corners = {place: _corner(place, clear, arrangement, rows) for place in (*clear, *suspects)}
    darkness = {place: _darkness_beside_traces(lit, ink, corner) for place, corner in corners.items()}
    print_darkness = np.median([np.percentile(darkness[place], 99) for place in clear])
    amounts = {place: np.count_nonzero(each > 0.7 * print_darkness) for place, each in darkness.items()}
    usual = np.percentile([amounts[place] for place in clear], 75)

    return {
        place
        for place in suspects
        if amounts[place] > MOST_INK * usual
        and not any(0 < left - corners[place][0] < AFTER_MM * PX_PER_MM for left in text.gains_left_px)
    }


def _corner(
    place: tuple[int, int], clear: dict[tuple[int, int], Label], arrangement: Arrangement, rows: list[Row]
) -> tuple[float, float]:
    """Where the name starts, and its middle height: as the clear names stand in their cells."""
    row, column = place
    x = np.median([label.left_px + (column - at) * arrangement.pitch_px for (_, at), label in clear.items()])
    y = np.median([label.middle_px - rows[at].level_px for (at, _), label in clear.items()])
    label = arrangement.label(row, column)
    return float(x), label.middle_px if label else float(rows[row].level_px + y)


def _darkness_beside_traces(lit: Image, ink: Ink, corner: tuple[float, float]) -> Image:
    left, top = (
        max(round(at - mm * PX_PER_MM), 0) for at, mm in zip(corner, (BEFORE_MM, REACH_MM), strict=True)
    )
    patch = lit[top : top + round(2 * REACH_MM * PX_PER_MM), left : left + round(AFTER_MM * PX_PER_MM), 0]
    if not patch.size:
        return np.zeros((1, 1), np.uint8)
    x, y = ink.x - left, ink.y - top
    inside = (x >= 0) & (x < patch.shape[1]) & (y >= 0) & (y < len(patch)) & (ink.line > 0.5)
    traces = np.zeros_like(patch)
    traces[y[inside], x[inside]] = 255
    return cv2.subtract(255 - patch, cv2.dilate(traces, np.ones((TRACE_PX, TRACE_PX), np.uint8)))
