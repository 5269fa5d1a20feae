"""Cuts a picture of two ECGs in two, where the lead names stand twice."""

from dataclasses import replace

import cv2
import numpy as np
from scipy import ndimage

from pipeline.digitize.layout.match import STROKES, clear_names
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.rules import NAME_REACH_MM
from pipeline.page import Page

LEAST_NAMES = 7
"""Of the nine that are no mere strokes, on each side. Rhythm strips repeat fewer."""
TRACE_SHARE = 0.1
"""A line of pixels with this share of the fullest one's ink runs through a lead."""
BAND_MM = 4
"""Between two papers, or a footer and the next header, the picture is blank over at least this width."""


def split_in_two(page: Page, analysis: PageAnalysis) -> tuple[Page, Page] | None:
    """The page twice, with one side blanked out and then the other. None if it holds one ECG."""
    names = clear_names(analysis.text.labels)
    if len(names) < 2 * LEAST_NAMES:
        return None
    places_px = np.array([[label.left_px, label.middle_px] for label in names])
    for axis in (1, 0):
        order = np.argsort(places_px[:, axis])
        if counts := _first_counts([names[index].name for index in order]):
            between = places_px[order[[counts[0] - 1, counts[-1]]], axis]
            line = np.zeros(3)
            line[[axis, 2]] = 1, -_cut_px(analysis, axis, *between.astype(int))
            # A line is carried to the received picture by the homography's transpose.
            in_source = analysis.from_source.T @ line
            in_source *= np.sign(analysis.from_source[2] @ [*np.divide(page.image.shape[1::-1], 2), 1])
            return _side(page, -in_source), _side(page, in_source)
    return None


def _first_counts(names: list[str]) -> list[int]:
    """How many of the names the first ECG may have: all nine once, and then those of its strips."""
    distinct = [(len(set(names[:count])), len(set(names[count:]))) for count in range(1, len(names))]
    repeats = [count for count, (first, _) in enumerate(distinct, 1) if count - first > len(STROKES)]
    fitting = [
        (first + rest, count)
        for count, (first, rest) in enumerate(distinct[: min(repeats, default=len(names)) - 1], 1)
        if min(first, rest) >= LEAST_NAMES
    ]
    return [count for total, count in fitting if total == max(fitting)[0]]


def _cut_px(analysis: PageAnalysis, axis: int, start: int, stop: int) -> float:
    """The palest band between the last name of one ECG and the first of the next, away from any trace."""
    ink = analysis.ink
    if axis == 1:
        # A strip under the last named row is the first ECG's too.
        above = [row.level_px for row in analysis.rows if row.level_px < stop - NAME_REACH_MM * PX_PER_MM]
        start = int(max([start, *above]))
    darkness = 255 - analysis.lit[..., 1].mean(axis)
    traced = np.bincount((ink.x, ink.y)[axis], ink.line, len(darkness))
    darkness += 255 * (traced > TRACE_SHARE * traced.max())
    bands = ndimage.gaussian_filter1d(darkness, BAND_MM * PX_PER_MM / 2)
    return float(start + bands[start : stop + 1].argmin())


def _side(page: Page, line: Matrix) -> Page:
    """Where the line's equation is positive."""
    height, width = page.image.shape[:2]
    kept = np.add.outer(line[1] * np.arange(height) + line[2], line[0] * np.arange(width)) > 0
    image = np.empty_like(page.image)
    image[:] = np.median(page.image[::16, ::16], (0, 1))
    cv2.copyTo(page.image, kept.view(np.uint8), image)
    return replace(
        page,
        image=image,
        strokes=tuple(each for each in page.strokes if line @ [*each.points_px.mean(0), 1] > 0),
        words=tuple(each for each in page.words if line @ [*each.box_px[:2], 1] > 0),
    )
