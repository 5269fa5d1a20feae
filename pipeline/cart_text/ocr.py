"""Reads the lines of text on a page, whichever way they run."""

from collections.abc import Iterable

import numpy as np

from pipeline.cart_text.bands import Band, is_painted, paint
from pipeline.cart_text.barcodes import find_barcodes
from pipeline.cart_text.canvas import Canvas
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.looks import read_line
from pipeline.cart_text.stickers import is_clear, turned_lines, unread_stickers, without_clear_print
from pipeline.cart_text.turned_text import Area, beside_barcode, unread_areas
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image
from pipeline.printed_header import LEGIBLE

_MOST_LENGTH_MM = 4000
"""Bounds the time spent on a page full of text. The fullest headers have a third of this."""
_MOST_STICKERS = 3


def read_lines(canvas: Canvas, bands: list[Band], known_ink: Image) -> list[TextLine]:
    """Reads the bands, and then any turned text in the ink that they and the mask `known_ink` leave."""
    lines = {band: read_line(canvas, band) for band in _within_budget(bands)}
    barcodes = find_barcodes(canvas.image)
    for barcode in without_clear_print(barcodes, lines)[:_MOST_STICKERS]:
        lines = _with_turned_lines(canvas, beside_barcode(canvas, barcode), lines)
    # One letter of a turned line can be read clearly as another.
    clear = (band for band, line in lines.items() if is_clear(line, least_signs=2))
    for area in unread_areas(canvas, known_ink | _mask_of(canvas, [*clear, *barcodes])):
        lines = _with_turned_lines(canvas, area, lines)
    legible = [line for line in lines.values() if line.mean_confidence >= LEGIBLE]
    return legible + unread_stickers(canvas, barcodes, lines)


def _with_turned_lines(canvas: Canvas, area: Area, lines: dict[Band, TextLine]) -> dict[Band, TextLine]:
    worded = _mask_of(canvas, (band for band, line in lines.items() if is_clear(line)))
    turned = turned_lines(canvas, area, lines, worded)
    covered = _mask_of(canvas, turned)
    return {band: line for band, line in lines.items() if not is_painted(covered, band)} | turned


def _mask_of(canvas: Canvas, bands: Iterable[Band]) -> Image:
    mask = np.zeros_like(canvas.text_map)
    for band in bands:
        paint(mask, band)
    return mask


def _within_budget(bands: list[Band]) -> list[Band]:
    """From the top, where a letter names its patient."""
    bands = sorted(bands, key=lambda band: band.middle_px[1])
    lengths_mm = np.cumsum([band.length_px for band in bands]) / PX_PER_MM
    return bands[: np.searchsorted(lengths_mm, _MOST_LENGTH_MM)]
