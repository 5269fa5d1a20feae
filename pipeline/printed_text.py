"""What the cart printed on a page: a PDF's own text, or the header as Tesseract reads it, if installed."""

import logging
import os
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import cv2

from pipeline.cart_phrases import critical_phrases, printed_rate_bpm
from pipeline.page import Image, Page, Word
from pipeline.result import Reading, TracedPage

log = logging.getLogger(__name__)

_TIMEOUT_S = 20
_OCR_PX_PER_MM = 8
_LEAST_HEADER_MM = 2
# Shares of the page's height. Carts print their text above the traces, a little of it among the first row.
_MOST_HEADER, _INTO_FIRST_ROW = 0.4, 0.03


def with_cart_reading(reading: Reading, page: Page) -> Reading:
    """Keeps only the rate and the critical phrases: the rest of a header names the patient."""
    if reading.recording is None or reading.sheet is None:
        return reading
    text = text_of(page.words) if page.words else ""
    if not (text and page.strokes):
        text += "\n" + header_text(reading.sheet)
    phrases = tuple(dict.fromkeys(phrase for _, phrase in critical_phrases(text)))
    recording = replace(reading.recording, cart_statements=phrases, cart_rate_bpm=printed_rate_bpm(text))
    return replace(reading, recording=recording)


def text_of(words: Sequence[Word]) -> str:
    """Words that stand apart go on separate lines, as OCR gives them."""
    text = words[0].text
    for before, word in pairwise(words):
        _, top, right, bottom = before.box_px
        left, word_top, _, word_bottom = word.box_px
        is_near = abs(left - right) < bottom - top and word_top < bottom and word_bottom > top
        text += (" " if is_near else "\n") + word.text
    return text


@lru_cache(maxsize=2)
def header_text(page: TracedPage) -> str:
    """Empty if Tesseract is missing or fails. The last pages' are kept for the check of the printed ID."""
    program = shutil.which("tesseract")
    if not program or not page.traces:
        return ""
    share = min(_MOST_HEADER, min(trace.box.top for trace in page.traces) + _INTO_FIRST_ROW)
    height = int(page.image.shape[0] * share)
    if height < _LEAST_HEADER_MM * _OCR_PX_PER_MM:
        return ""
    scale = min(2, _OCR_PX_PER_MM / (page.px_per_mm or _OCR_PX_PER_MM))
    header = cv2.resize(
        without_grid(page.image[:height]), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA
    )
    try:
        return subprocess.run(
            [program, "stdin", "stdout", "--psm", "11", "-c", "tessedit_do_invert=0"],
            input=cv2.imencode(".pgm", header)[1].tobytes(),
            capture_output=True,
            timeout=_TIMEOUT_S,
            check=True,
            env={**os.environ, "OMP_THREAD_LIMIT": "1"},
        ).stdout.decode(errors="replace")
    except (subprocess.SubprocessError, OSError) as error:
        log.warning("the print on a page was not read: tesseract failed (%s)", type(error).__name__)
        return ""


def without_grid(image: Image) -> Image:
    """In the brightest channel a coloured grid is as light as the paper."""
    red, green, blue = cv2.split(image)
    return cv2.max(cv2.max(red, green), blue)
