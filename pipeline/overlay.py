"""The straightened page with the traced signal drawn over it."""

import cv2
import numpy as np

from pipeline.page import Image, Points
from pipeline.recording import true_runs
from pipeline.result import LeadTrace, TracedPage

# Neighbouring leads differ in colour, so that a trace that strays into another row shows.
COLOURS_RGB = ((0, 90, 255), (0, 150, 60), (200, 0, 200), (230, 110, 0), (0, 150, 170))
DOUBTFUL_RGB = (225, 0, 0)
DOUBTFUL_BAND_RGB = (255, 225, 90)
SUBPIXEL_BITS = 3


def draw_overlay(page: TracedPage) -> Image:
    """An RGB picture. The page is paled so that ink which was not traced stands out in grey.

    A stretch that was traced but left out as doubtful is red on yellow.
    """
    if not page.traces:
        return page.image
    picture = cv2.convertScaleAbs(page.image, alpha=0.7, beta=76)
    px_per_mm = page.px_per_mm or 8
    doubtful = [line for trace in page.traces for line in _doubtful_lines(trace)]
    if doubtful:
        bands = np.full_like(picture, 255)
        cv2.polylines(
            bands, doubtful, False, DOUBTFUL_BAND_RGB, round(2.5 * px_per_mm), cv2.LINE_8, SUBPIXEL_BITS
        )
        picture = cv2.min(picture, bands)
        cv2.polylines(picture, doubtful, False, DOUBTFUL_RGB, 1, cv2.LINE_AA, SUBPIXEL_BITS)
    for index, trace in enumerate(page.traces):
        _draw_trace(picture, trace, COLOURS_RGB[index % len(COLOURS_RGB)], px_per_mm)
    return picture


def _lines(points_px: Points) -> list[np.ndarray]:
    runs = true_runs(np.isfinite(points_px[:, 1]))
    return [np.round(points_px[start:end] * 2**SUBPIXEL_BITS).astype(np.int32) for start, end in runs]


def _doubtful_lines(trace: LeadTrace) -> list[np.ndarray]:
    """Without what a person has since redrawn."""
    if trace.doubtful_px is None:
        return []
    return _lines(np.where(np.isnan(trace.points_px[:, 1:]), trace.doubtful_px, np.nan))


def _draw_trace(picture: Image, trace: LeadTrace, colour: tuple[int, int, int], px_per_mm: float) -> None:
    read = np.flatnonzero(np.isfinite(trace.points_px[:, 1]))
    if not read.size:
        return
    lines = _lines(trace.points_px)
    cv2.polylines(picture, lines, False, colour, max(1, round(px_per_mm / 5)), cv2.LINE_AA, SUBPIXEL_BITS)
    left = float(trace.points_px[0, 0]) + 12 * px_per_mm
    top = max(float(np.median(trace.points_px[read, 1])) - 6 * px_per_mm, 3 * px_per_mm)
    corner = (round(left), round(top))
    cv2.putText(
        picture, trace.box.lead, corner, cv2.FONT_HERSHEY_SIMPLEX, px_per_mm / 9, colour, 2, cv2.LINE_AA
    )
