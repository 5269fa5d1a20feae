"""A page in, its printed header out."""

from dataclasses import replace

import cv2
import numpy as np

from pipeline.cart_text.bands import MAP_STEP_PX, Band, find_bands, is_painted, paint
from pipeline.cart_text.canvas import Canvas, canvas_of, plain_canvas
from pipeline.cart_text.fields import header_in
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.ocr import read_lines
from pipeline.cart_text.pdf_text import band_of, typeset_lines
from pipeline.cart_text.wording import Wording
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image, Page
from pipeline.printed_header import PrintedHeader

_LONGEST_LEAD_NAME = 4.5
"""In capital heights: "aVR", and the margin of the map."""
_TALLEST_LEAD_NAME_MM = 5
"""A taller patch is a block of print, such as a sticker on its side."""
_ROW_REACH_MM = 16
"""How far from its row a lead's name stands."""


def read_header(page: Page, analysis: PageAnalysis | None, wording: Wording) -> PrintedHeader:
    """`analysis` is None for a page that could not be straightened."""
    return header_in(page_lines(page, analysis), wording)


def page_lines(page: Page, analysis: PageAnalysis | None) -> list[TextLine]:
    """A PDF's own text where it has any, and the rest by OCR."""
    canvas = canvas_of(page.image, analysis) if analysis else plain_canvas(page.image)
    typeset = typeset_lines(page.words, canvas)
    known_ink = np.zeros_like(canvas.text_map)
    for line in typeset:
        paint(known_ink, band_of(line, canvas))
    bands = [band for band in find_bands(canvas.text_map) if not is_painted(known_ink, band)]
    if analysis:
        lead_names = _lead_names(canvas, analysis, bands)
        bands = [band for band in bands if band not in lead_names]
        for band in lead_names:
            paint(known_ink, band)
        known_ink |= _traces(canvas, analysis)
    return [replace(line, page=page.number) for line in (*typeset, *read_lines(canvas, bands, known_ink))]


def _lead_names(canvas: Canvas, analysis: PageAnalysis, bands: list[Band]) -> list[Band]:
    """Short lines beside a row, where the digitizer has read a lead's name or nothing else stands."""
    levels_px = np.array([row.level_px for row in analysis.rows]) + canvas.origin_px[1]
    if not len(levels_px):
        return []
    named_px = np.reshape([(each.left_px, each.middle_px) for each in analysis.text.labels], (-1, 2))
    named_px = named_px + canvas.origin_px

    def is_lead_name(band: Band) -> bool:
        is_named = (np.abs(named_px - band.middle_px).max(axis=1) < band.length_px).any()
        is_by_a_row = np.abs(levels_px - band.middle_px[1]).min() < _ROW_REACH_MM * PX_PER_MM
        is_short = band.length_px < _LONGEST_LEAD_NAME * band.height_px
        is_low = band.height_px < _TALLEST_LEAD_NAME_MM * PX_PER_MM
        return bool(is_short and is_low and is_named and is_by_a_row)

    return [band for band in bands if is_lead_name(band)]


def _traces(canvas: Canvas, analysis: PageAnalysis) -> Image:
    """A mask of the size of the map of text."""
    left, top = canvas.origin_px
    mask = np.zeros_like(canvas.text_map)
    mask[(analysis.ink.y + top) // MAP_STEP_PX, (analysis.ink.x + left) // MAP_STEP_PX] = 1
    return cv2.dilate(mask, np.ones((3, 3), np.uint8))
