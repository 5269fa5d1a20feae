"""The text that a PDF page holds as text, word by word."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from pipeline.page import Word
from pipeline.sources.pdf_content import Matrix

# Wider than any gap inside a word, in letter sizes.
_WORD_GAP_LETTERS = 1.5
# Bounds the time for a page whose grid is made of filled dots.
_MOST_COVERS = 2000


class _Character(NamedTuple):
    text: str
    box: tuple[float, ...]
    is_visible: bool
    """Asked of a word's first character only."""


class _Layers(NamedTuple):
    text_order: dict[int, int]
    """The place of each text object in the order of painting, by its address."""
    covers: list[tuple[int, tuple[float, ...]]]
    """The place and the box of all that can hide what was painted before it."""


def page_words(page: pdfium.PdfPage, to_px: Matrix) -> tuple[Word, ...]:
    text_page = page.get_textpage()
    layers = _layers(page) if text_page.count_chars() else _Layers({}, [])
    words: list[list[_Character]] = [[]]
    for index in range(text_page.count_chars()):
        character = chr(min(raw.FPDFText_GetUnicode(text_page, index), 0x10FFFF))
        if character.isspace() or not character.isprintable():
            words.append([])
            continue
        box = text_page.get_charbox(index)
        if words[-1] and _far_apart(words[-1][-1].box, box):
            words.append([])
        is_visible = not words[-1] and _is_visible(raw.FPDFText_GetTextObject(text_page, index), box, layers)
        words[-1].append(_Character(character, box, is_visible))
    text_page.close()
    return tuple(_word(characters, to_px) for characters in words if characters)


def _layers(page: pdfium.PdfPage) -> _Layers:
    layers = _Layers({}, [])
    fill = ctypes.c_int()
    sides = [ctypes.c_float() for _ in range(4)]
    for order in range(raw.FPDFPage_CountObjects(page.raw)):
        item = raw.FPDFPage_GetObject(page.raw, order)
        kind = raw.FPDFPageObj_GetType(item)
        if kind == raw.FPDF_PAGEOBJ_TEXT:
            layers.text_order[ctypes.addressof(item.contents)] = order
        elif kind == raw.FPDF_PAGEOBJ_FORM:
            inner = (raw.FPDFFormObj_GetObject(item, i) for i in range(raw.FPDFFormObj_CountObjects(item)))
            layers.text_order.update((ctypes.addressof(each.contents), order) for each in inner)
        is_filled = raw.FPDFPath_GetDrawMode(item, fill, ctypes.c_int()) and fill.value
        can_cover = is_filled or kind in (raw.FPDF_PAGEOBJ_IMAGE, raw.FPDF_PAGEOBJ_FORM)
        if can_cover and layers.text_order and raw.FPDFPageObj_GetBounds(item, *sides):
            layers.covers.append((order, tuple(side.value for side in sides)))
    return layers._replace(covers=layers.covers[-_MOST_COVERS:])


def _is_visible(text: Any, box: tuple[float, ...], layers: _Layers) -> bool:
    """Some scanners put their own OCR under the picture, and people paste a label over a wrong name."""
    if not text or raw.FPDFTextObj_GetTextRenderMode(text) == raw.FPDF_TEXTRENDERMODE_INVISIBLE:
        return False
    own_order = layers.text_order.get(ctypes.addressof(text.contents), -1)
    return not any(
        order > own_order and left <= box[0] and bottom <= box[1] and right >= box[2] and top >= box[3]
        for order, (left, bottom, right, top) in layers.covers
    )


def _far_apart(first: tuple[float, ...], second: tuple[float, ...]) -> bool:
    """PDFium runs separate labels together when the page is turned."""
    size = max(max(box[2] - box[0], box[3] - box[1]) for box in (first, second))
    gap = max(second[0] - first[2], first[0] - second[2], second[1] - first[3], first[1] - second[3])
    return gap > _WORD_GAP_LETTERS * size


def _word(characters: list[_Character], to_px: Matrix) -> Word:
    corners = np.reshape([each.box for each in characters], (-1, 2)) @ to_px[:2] + to_px[2]
    (left, top), (right, bottom) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    return Word(
        "".join(each.text for each in characters), (left, top, right, bottom), characters[0].is_visible
    )
