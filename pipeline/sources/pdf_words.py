"""The text that a PDF page holds as text, word by word."""

from typing import NamedTuple

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from pipeline.page import Word
from pipeline.sources.pdf_content import Matrix

# Wider than any gap inside a word, in letter sizes.
_WORD_GAP_LETTERS = 1.5


class _Character(NamedTuple):
    text: str
    box: tuple[float, ...]
    is_visible: bool


def page_words(page: pdfium.PdfPage, to_px: Matrix) -> tuple[Word, ...]:
    text_page = page.get_textpage()
    words: list[list[_Character]] = [[]]
    for index in range(text_page.count_chars()):
        character = chr(min(raw.FPDFText_GetUnicode(text_page, index), 0x10FFFF))
        if character.isspace() or not character.isprintable():
            words.append([])
            continue
        box = text_page.get_charbox(index)
        if words[-1] and _far_apart(words[-1][-1].box, box):
            words.append([])
        words[-1].append(_Character(character, box, _is_visible(text_page, index)))
    text_page.close()
    return tuple(_word(characters, to_px) for characters in words if characters)


def _is_visible(text_page: pdfium.PdfTextPage, index: int) -> bool:
    mode = raw.FPDFTextObj_GetTextRenderMode(raw.FPDFText_GetTextObject(text_page, index))
    return bool(mode != raw.FPDF_TEXTRENDERMODE_INVISIBLE)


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
