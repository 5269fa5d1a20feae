"""The straightened page with the traced signal drawn over it."""

import cv2
import numpy as np

from pipeline.page import Image
from pipeline.result import LeadTrace, TracedPage

# Neighbouring leads differ in colour, so that a trace that strays into another row shows.
COLOURS_RGB = ((0, 90, 255), (0, 150, 60), (200, 0, 200), (230, 110, 0), (0, 150, 170))
SUBPIXEL_BITS = 3


def draw_overlay(page: TracedPage) -> Image:
    """An RGB picture. The page is paled so that ink which was not traced stands out in grey."""
    if not page.traces:
        return page.image
    picture = cv2.convertScaleAbs(page.image, alpha=0.7, beta=76)
    for index, trace in enumerate(page.traces):
        _draw_trace(picture, trace, COLOURS_RGB[index % len(COLOURS_RGB)], page.px_per_mm or 8)
    return picture


def _draw_trace(picture: Image, trace: LeadTrace, colour: tuple[int, int, int], px_per_mm: float) -> None:
    read = np.flatnonzero(np.isfinite(trace.points_px[:, 1]))
    if not read.size:
        return
    stretches = np.split(read, np.flatnonzero(np.diff(read) > 1) + 1)
    lines = [np.round(trace.points_px[part] * 2**SUBPIXEL_BITS).astype(np.int32) for part in stretches]
    cv2.polylines(picture, lines, False, colour, max(1, round(px_per_mm / 5)), cv2.LINE_AA, SUBPIXEL_BITS)
    left = float(trace.points_px[0, 0]) + 12 * px_per_mm
    top = max(float(np.median(trace.points_px[read, 1])) - 6 * px_per_mm, 3 * px_per_mm)
    corner = (round(left), round(top))
    cv2.putText(
        picture, trace.box.lead, corner, cv2.FONT_HERSHEY_SIMPLEX, px_per_mm / 9, colour, 2, cv2.LINE_AA
    )
