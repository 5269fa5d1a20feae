"""Reads a sticker that lies on its side or its head, and notices one that cannot be read."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.cart_text.bands import Band, is_painted
from pipeline.cart_text.barcodes import STICKER_REACH_MM, has_print_beside, is_barcode
from pipeline.cart_text.canvas import Canvas
from pipeline.cart_text.lines import ILLEGIBLE, TextLine
from pipeline.cart_text.looks import glance, read_line
from pipeline.cart_text.turned_text import Area, around, turned_bands
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image

_CLEAR = 0.93
"""The mean confidence from which a line is surely the right way up."""
_WORTH_KEEPING = 0.8
_LEAST_SIGNS = 5
"""Fewer can be read clearly in any print, whichever way it runs."""
_MOST_TRIALS = 6
"""A sticker has about so many lines."""
_TALLEST_MM = 5


def is_clear(line: TextLine, least_signs: int = _LEAST_SIGNS) -> bool:
    return len(line.text) >= least_signs and line.mean_confidence >= _CLEAR


def turned_lines(
    canvas: Canvas, area: Area, read: Mapping[Band, TextLine], worded: Image
) -> dict[Band, TextLine]:
    """`read` is the lines so far, and the mask `worded` those of them that are clear."""
    on_its_side = _right_way_up(canvas, _sideways(canvas, area, worded), either_way=True)
    if on_its_side and (wider := around(canvas, area, on_its_side)) != area:
        on_its_side = [band.turned_like(on_its_side[0]) for band in _sideways(canvas, wider, worded)]
    poorly_read = [band for band, line in read.items() if line.mean_confidence < _CLEAR]
    upside_down = [band.reversed() for band in poorly_read if _lies_in(area, band)]
    on_its_head = _right_way_up(canvas, upside_down, either_way=False)
    ways_up = (_worth_keeping(canvas, on_its_side), _worth_keeping(canvas, on_its_head))
    return max(ways_up, key=_clear_signs)


def without_clear_print(barcodes: Sequence[Band], read: Mapping[Band, TextLine]) -> list[Band]:
    clear = [band for band, line in read.items() if is_clear(line)]
    return [barcode for barcode in barcodes if not any(_is_beside(barcode, band) for band in clear)]


def unread_stickers(
    canvas: Canvas, barcodes: Sequence[Band], read: Mapping[Band, TextLine]
) -> list[TextLine]:
    """A mark for each barcode that has lines of print beside it, none of which is clear."""
    unexplained = without_clear_print(barcodes, read)
    return [_mark(canvas, barcode) for barcode in unexplained if has_print_beside(canvas.image, barcode)]


def _worth_keeping(canvas: Canvas, bands: list[Band]) -> dict[Band, TextLine]:
    lines = {band: read_line(canvas, band) for band in bands}
    return {
        band: line
        for band, line in lines.items()
        if len(line.text) > 2 and line.mean_confidence > _WORTH_KEEPING
    }


def _clear_signs(lines: Mapping[Band, TextLine]) -> int:
    return sum(len(line.text) for line in lines.values() if is_clear(line))


def _sideways(canvas: Canvas, area: Area, worded: Image) -> list[Band]:
    """A column of level lines can look like a line too."""
    return [band for band in turned_bands(canvas, area) if not is_painted(worded, band)]


def _right_way_up(canvas: Canvas, bands: list[Band], *, either_way: bool) -> list[Band]:
    """All of them, turned like the first that can be read. None if none can."""
    low = [band for band in bands if band.height_px < _TALLEST_MM * PX_PER_MM]
    lines = [band for band in low if not is_barcode(canvas.image, band)]
    longest = sorted(lines, key=lambda band: -band.length_px / band.height_px)[:_MOST_TRIALS]
    for band in longest:
        ways = (band, band.reversed()) if either_way else (band,)
        glances = {way: glance(canvas, way) for way in ways}
        best = max(ways, key=lambda way: glances[way].mean_confidence)
        if is_clear(glances[best]):
            return [each.turned_like(best) for each in bands]
    return []


def _lies_in(area: Area, band: Band) -> bool:
    return all(side.start <= at < side.stop for side, at in zip(area, band.middle_px[::-1], strict=True))


def _is_beside(barcode: Band, band: Band) -> bool:
    along_px, across_px = np.abs(barcode.offset_px(band))
    is_parallel = abs(barcode.direction @ band.direction) > 0.9
    overlaps = along_px < (barcode.length_px + band.length_px) / 2
    return bool(is_parallel and overlaps and across_px < STICKER_REACH_MM * PX_PER_MM)


def _mark(canvas: Canvas, barcode: Band) -> TextLine:
    middle_mm = (barcode.middle_px - canvas.origin_px) / PX_PER_MM
    return TextLine(ILLEGIBLE, np.zeros(1), middle_mm[None], 2 * STICKER_REACH_MM, barcode.direction)
