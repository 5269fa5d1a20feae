"""What the cart printed on a page: a PDF's own text, or the header as Tesseract reads it, if installed."""

import logging
import os
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace
from itertools import pairwise
from weakref import WeakKeyDictionary

import cv2

from pipeline.cart_text.phrases import critical_phrases, printed_rate_bpm
from pipeline.page import Image, Page, Word
from pipeline.result import Reading, TracedPage

log = logging.getLogger(__name__)

_TIMEOUT_S = 20
_OCR_PX_PER_MM = 8
_LEAST_HEADER_MM = 2
# Shares of the page's height. Carts print their text above the traces, a little of it among the first row.
_MOST_HEADER, _INTO_FIRST_ROW = 0.4, 0.03
_FAILED = "the print on a page was not read: tesseract failed (%s)"
_header_texts: WeakKeyDictionary[TracedPage, str] = WeakKeyDictionary()


class HeaderReader:
    """Tesseract, started ahead of need: it loads its model, most of its time, while the page is traced."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        if program := shutil.which("tesseract"):
            try:
                self.process = subprocess.Popen(
                    [program, "stdin", "stdout", "--psm", "11", "-c", "tessedit_do_invert=0"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "OMP_THREAD_LIMIT": "1"},
                )
            except OSError as error:
                log.warning(_FAILED, type(error).__name__)

    def read(self, picture: Image) -> str:
        """Once only. Empty if Tesseract is missing or fails."""
        if self.process is None:
            return ""
        try:
            output, _ = self.process.communicate(cv2.imencode(".pgm", picture)[1].tobytes(), _TIMEOUT_S)
        except (subprocess.SubprocessError, OSError) as error:
            log.warning(_FAILED, type(error).__name__)
            return ""
        if self.process.returncode:
            log.warning(_FAILED, f"status {self.process.returncode}")
            return ""
        return output.decode(errors="replace")

    def close(self) -> None:
        if self.process:
            with suppress(BrokenPipeError), self.process:
                self.process.kill()


def header_reader(page: Page) -> AbstractContextManager[HeaderReader | None]:
    return nullcontext() if _is_typeset(page) else closing(HeaderReader())


def _is_typeset(page: Page) -> bool:
    return bool(page.words and page.strokes)


def with_cart_reading(reading: Reading, page: Page, reader: HeaderReader | None = None) -> Reading:
    """Keeps only the rate and the critical phrases: the rest of a header names the patient."""
    if reading.recording is None or reading.sheet is None:
        return reading
    text = text_of(page.words) if page.words else ""
    if not _is_typeset(page):
        text += "\n" + header_text(reading.sheet, reader)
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


def header_text(page: TracedPage, reader: HeaderReader | None = None) -> str:
    """Empty if Tesseract is missing or fails. It is kept with the page, for the check of the printed ID."""
    if page not in _header_texts:
        header = _header(page)
        with closing(reader or HeaderReader()) as reader:
            _header_texts[page] = "" if header is None else reader.read(header)
    return _header_texts[page]


def _header(page: TracedPage) -> Image | None:
    if not page.traces:
        return None
    share = min(_MOST_HEADER, min(trace.box.top for trace in page.traces) + _INTO_FIRST_ROW)
    height = int(page.image.shape[0] * share)
    if height < _LEAST_HEADER_MM * _OCR_PX_PER_MM:
        return None
    scale = min(2, _OCR_PX_PER_MM / (page.px_per_mm or _OCR_PX_PER_MM))
    return cv2.resize(
        without_grid(page.image[:height]), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA
    )


def without_grid(image: Image) -> Image:
    """In the brightest channel a coloured grid is as light as the paper."""
    red, green, blue = cv2.split(image)
    return cv2.max(cv2.max(red, green), blue)
