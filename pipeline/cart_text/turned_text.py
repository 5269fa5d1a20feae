"""Finds print that runs up or down the page, as on a sticker that was put on sideways."""

from dataclasses import replace

import cv2
import numpy as np

from pipeline.cart_text.bands import MAP_STEP_PX, Band, find_bands
from pipeline.cart_text.canvas import Canvas
from pipeline.digitize.detect.ink import find_ink
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image

Area = tuple[slice, slice]
_MAP_PX_PER_MM = round(PX_PER_MM / MAP_STEP_PX)
_LEAST_DARKNESS = 35
"""In grey levels, over 3 mm and above what is usual on the page. Print reaches it; a trace does not."""
_HINT_OF_TEXT = 60
_LEAST_AREA_MM2 = 30
_MARGINS_MM = (22, 8)
"""Above and below, and at the sides. The map of text shows only a part of a turned line."""
_MOST_AREAS = 2
_SHORTEST_LINE = 3
"""In capital heights."""


def unread_areas(canvas: Canvas, explained: Image) -> list[Area]:
    """The largest patches of dense ink outside the mask `explained`, in pixels of the canvas."""
    half = cv2.resize(canvas.image, canvas.text_map.shape[::-1], interpolation=cv2.INTER_AREA)
    darkness = 255 - cv2.extractChannel(half, 0)
    usual = int(np.median(cv2.blur(darkness, (12, 12))[::8, ::8]))
    darkness[explained > 0] = usual
    is_dense = cv2.blur(darkness, (3 * _MAP_PX_PER_MM,) * 2) > usual + _LEAST_DARKNESS
    is_hinted = (canvas.text_map > _HINT_OF_TEXT) & (explained == 0)
    ink = (is_dense | is_hinted).astype(np.uint8)
    ink = cv2.morphologyEx(ink, cv2.MORPH_OPEN, np.ones((_MAP_PX_PER_MM + 1,) * 2, np.uint8))
    patches = cv2.dilate(ink, np.ones((6 * _MAP_PX_PER_MM,) * 2, np.uint8))
    hinted_mm2 = {}
    for outline in cv2.findContours(patches, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = cv2.boundingRect(outline)
        patch = np.s_[top : top + height, left : left + width]
        if is_hinted[patch].any():
            hinted_mm2[left, top, width, height] = int(ink[patch].sum()) / _MAP_PX_PER_MM**2
    largest = sorted(hinted_mm2, key=hinted_mm2.__getitem__, reverse=True)[:_MOST_AREAS]
    return [_with_margins(canvas, *box) for box in largest if hinted_mm2[box] >= _LEAST_AREA_MM2]


def turned_bands(canvas: Canvas, area: Area) -> list[Band]:
    """The lines in the area that run down the page."""
    rows, columns = area
    window = cv2.rotate(canvas.image[area], cv2.ROTATE_90_COUNTERCLOCKWISE)
    turn_back = np.array([[0, -1], [1, 0]])
    corner_px = np.array([columns.stop - 1, rows.start])
    return [
        replace(band, middle_px=corner_px + turn_back @ band.middle_px, direction=turn_back @ band.direction)
        for band in find_bands(find_ink(window).text)
        if band.length_px > _SHORTEST_LINE * band.height_px
    ]


def _with_margins(canvas: Canvas, left: int, top: int, width: int, height: int) -> Area:
    down, across = (side * _MAP_PX_PER_MM for side in _MARGINS_MM)
    map_height, map_width = canvas.text_map.shape
    return (
        slice(MAP_STEP_PX * max(top - down, 0), MAP_STEP_PX * min(top + height + down, map_height)),
        slice(MAP_STEP_PX * max(left - across, 0), MAP_STEP_PX * min(left + width + across, map_width)),
    )
