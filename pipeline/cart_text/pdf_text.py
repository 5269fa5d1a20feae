"""The lines of text that a PDF page holds as text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from pipeline.cart_text.bands import Band
from pipeline.cart_text.canvas import Canvas
from pipeline.cart_text.lines import COLUMN_GAP, Floats, TextLine
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Word


def typeset_lines(words: Sequence[Word], canvas: Canvas) -> list[TextLine]:
    """Leaves out text that does not show, such as a scanner's own OCR, which comes with no confidence."""
    lines: list[TextLine] = []
    for word in _level_words(words, canvas):
        gap_mm = lines[-1].gap_to_mm(word) if lines else None
        height_mm = max(each.height_mm for each in (*lines[-1:], word))
        if gap_mm is not None and gap_mm < COLUMN_GAP * height_mm:
            lines[-1] = replace(lines[-1].followed_by(word), height_mm=height_mm)
        else:
            lines.append(word)
    return lines


def band_of(line: TextLine, canvas: Canvas) -> Band:
    first_px, last_px = line.middles_mm[[0, -1]] * PX_PER_MM + canvas.origin_px
    height_px = line.height_mm * PX_PER_MM
    length_px = float(np.linalg.norm(last_px - first_px)) + height_px
    return Band((first_px + last_px) / 2, line.direction, length_px, height_px)


def _level_words(words: Sequence[Word], canvas: Canvas) -> Iterator[TextLine]:
    """A word that stands on end is left to the OCR, which can tell which way it runs."""
    for word in words:
        (left, top), (right, bottom) = _corners_mm(word, canvas)
        count = len(word.text)
        stands_on_end = count > 2 and bottom - top > 1.5 * (right - left)
        if word.is_visible and not stands_on_end:
            x_mm = left + (np.arange(count) + 0.5) * (right - left) / count
            middles_mm = np.column_stack([x_mm, np.full(count, (top + bottom) / 2)])
            # A hyphen or a full stop is lower than the line that it stands in.
            height_mm = max(bottom - top, 1.4 * (right - left) / count, 1.5)
            yield TextLine(word.text, np.ones(count), middles_mm, height_mm, np.array([1.0, 0.0]))


def _corners_mm(word: Word, canvas: Canvas) -> Floats:
    corners_px = cv2.perspectiveTransform(np.reshape(word.box_px, (1, 2, 2)), canvas.from_source)[0]
    return np.sort(corners_px - canvas.origin_px, axis=0) / PX_PER_MM
