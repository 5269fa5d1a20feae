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
_HINT_REACH_MM = 8
"""Dense ink that is further from any hint of text is a shadow, or the paper's edge."""
_GAP_MM = 6
_LEAST_AREA_MM2 = 30
_MARGINS_MM = (22, 8)
"""Above and below, and at the sides. The map of text shows only a part of a turned line."""
_MOST_AREAS = 3
_WIDEST_STICKER_MM = 40
_SHORTEST_LINE = 3
"""In capital heights."""
_NEAR_EDGE = 2
"""In capital heights. A line that ends so near the edge of an area may go on beyond it."""


def unread_areas(canvas: Canvas, explained: Image) -> list[Area]:
    """The largest patches of print outside the mask `explained`, in pixels of the canvas."""
    is_hinted = (canvas.text_map > _HINT_OF_TEXT) & (explained == 0)
    hints = _opened(is_hinted.astype(np.uint8))
    if not hints.any():
        return []
    ink = _opened(_dense(canvas, explained) & _spread(hints, 2 * _HINT_REACH_MM) | is_hinted)
    patches = _spread(ink, _GAP_MM)
    # Not only the outer outlines: a sticker may lie within the ring of the paper's edge.
    outlines, nesting = cv2.findContours(patches, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    ink_mm2 = {}
    for outline, (*_, parent) in zip(outlines, nesting[0], strict=True):
        left, top, width, height = cv2.boundingRect(outline)
        if parent < 0:
            patch = ink[top : top + height, left : left + width]
            ink_mm2[left, top, width, height] = cv2.countNonZero(patch) / _MAP_PX_PER_MM**2
    largest = sorted(ink_mm2, key=ink_mm2.__getitem__, reverse=True)[:_MOST_AREAS]
    return [_with_margins(canvas, *box) for box in largest if ink_mm2[box] >= _LEAST_AREA_MM2]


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


def around(canvas: Canvas, area: Area, bands: list[Band]) -> Area:
    """The same area if it holds these lines with room to spare, and else one that does."""
    corners_px = np.vstack([band.outline_px(_NEAR_EDGE) for band in bands])
    left, top, width, height = cv2.boundingRect((corners_px / MAP_STEP_PX).astype(np.int32))
    lowest_px = corners_px.min(axis=0).clip(0)[::-1]
    highest_px = np.minimum(corners_px.max(axis=0)[::-1], canvas.image.shape[:2])
    is_inside = all(
        side.start <= low and high <= side.stop
        for side, low, high in zip(area, lowest_px, highest_px, strict=True)
    )
    return area if is_inside else _with_margins(canvas, left, top, width, height)


def beside_barcode(canvas: Canvas, barcode: Band) -> Area:
    """All that can be its sticker."""
    sticker = replace(barcode, height_px=_WIDEST_STICKER_MM * PX_PER_MM)
    return _with_margins(canvas, *cv2.boundingRect((sticker.outline_px() / MAP_STEP_PX).astype(np.int32)))


def _dense(canvas: Canvas, explained: Image) -> Image:
    half = cv2.resize(canvas.image, canvas.text_map.shape[::-1], interpolation=cv2.INTER_AREA)
    darkness = 255 - cv2.extractChannel(half, 0)
    reach = (3 * _MAP_PX_PER_MM,) * 2
    usual = int(np.median(cv2.blur(darkness, reach)[::8, ::8]))
    darkness[explained > 0] = usual
    return (cv2.blur(darkness, reach) > usual + _LEAST_DARKNESS).astype(np.uint8)


def _opened(mask: Image) -> Image:
    """Without anything thinner than a millimetre."""
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((_MAP_PX_PER_MM + 1,) * 2, np.uint8))


def _spread(mask: Image, width_mm: int) -> Image:
    return cv2.dilate(mask, np.ones((width_mm * _MAP_PX_PER_MM,) * 2, np.uint8))


def _with_margins(canvas: Canvas, left: int, top: int, width: int, height: int) -> Area:
    down, across = (side * _MAP_PX_PER_MM for side in _MARGINS_MM)
    map_height, map_width = canvas.text_map.shape
    return (
        slice(MAP_STEP_PX * max(top - down, 0), MAP_STEP_PX * min(top + height + down, map_height)),
        slice(MAP_STEP_PX * max(left - across, 0), MAP_STEP_PX * min(left + width + across, map_width)),
    )
