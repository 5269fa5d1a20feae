"""Reads the lines of text on a page, whichever way they run."""

import re
from dataclasses import dataclass

import cv2
import numpy as np

from pipeline.cart_text.bands import MAP_STEP_PX, Band
from pipeline.cart_text.canvas import Canvas
from pipeline.cart_text.dates import with_digits
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.turned_text import turned_bands, unread_areas
from pipeline.cart_text.wording import folded
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image
from pipeline.printed_header import LEGIBLE, SURE
from pipeline.recognizer import recognizer

_MOST_LENGTH_MM = 4000
"""Bounds the time spent on a page full of text. The fullest headers have a third of this."""
_CLEAR = 0.93
"""The mean confidence from which a line is surely the right way up."""
_SETTLED = 0.95
_LONGEST_NAME = 40
_LEAST_SIGNS_TO_TURN = 5
_BANDS_PER_TRIAL = 4
"""A sticker has under eight lines. More mean that other print lies among them."""
_NUMBER = re.compile(
    r"\d{4,}|\d\d?[:.]\d\d(?:[:.]\d\d)?(?![\d~-])|\d\d?[-/.]\d\d?[-/.]\d+|\d\d?[-. ]?[A-Za-z]{3,4}[-. ]?\d"
)
"""An ID, a time of day or a date. The cart's measurements are not worth a second look."""


@dataclass(frozen=True)
class _Look:
    """How a line is shown to the recognizer."""

    rows: int
    capital_rows: float
    stretch: float


_QUICK = _Look(24, 15, 1.15)
"""A third of the cost of the size that the network was trained at, and as good on most print."""
_CLOSER = (_Look(32, 20, 1.1), _Look(48, 28, 1))


def read_lines(canvas: Canvas, bands: list[Band], known_ink: Image) -> list[TextLine]:
    """Reads the bands, and then any turned text in the ink that they and the mask `known_ink` leave."""
    bands = _within_budget(bands)
    upright = {band: _read(canvas, band) for band in bands}
    explained = known_ink.copy()
    for band, line in upright.items():
        if line.mean_confidence >= _CLEAR:
            paint(explained, band)
    turned: dict[Band, TextLine] = {}
    for area in unread_areas(canvas, explained):
        turned |= _turned_lines(canvas, area, upright)
    covered = np.zeros_like(explained)
    for band in turned:
        paint(covered, band)
    kept = [line for band, line in upright.items() if not is_painted(covered, band)]
    return [line for line in (*kept, *turned.values()) if line.mean_confidence >= LEGIBLE]


def paint(mask: Image, band: Band) -> None:
    """Marks a line in a mask of the size of the map of text."""
    outline = band.outline_px(margin=0.5) / MAP_STEP_PX
    cv2.fillConvexPoly(mask, outline.round().astype(np.int32), 1)


def is_painted(mask: Image, band: Band) -> bool:
    """Whether most of a line lies on the marks."""
    along = np.linspace(-0.45, 0.45, 9)[:, None] * band.length_px * band.direction
    points = ((band.middle_px + along) / MAP_STEP_PX).astype(int).clip(0, np.array(mask.shape[::-1]) - 1)
    return bool(mask[points[:, 1], points[:, 0]].mean() > 0.6)


def _within_budget(bands: list[Band]) -> list[Band]:
    """From the top, where a letter names its patient."""
    bands = sorted(bands, key=lambda band: band.middle_px[1])
    lengths_mm = np.cumsum([band.length_px for band in bands]) / PX_PER_MM
    return bands[: np.searchsorted(lengths_mm, _MOST_LENGTH_MM)]


def _turned_lines(
    canvas: Canvas, area: tuple[slice, slice], upright: dict[Band, TextLine]
) -> dict[Band, TextLine]:
    """The lines of a sticker that lies on its side or its head. Each way up is tried on its longest lines."""
    rows, columns = area
    poorly_read = [
        band
        for band, line in upright.items()
        if line.mean_confidence < _CLEAR
        and columns.start <= band.middle_px[0] < columns.stop
        and rows.start <= band.middle_px[1] < rows.stop
    ]
    sideways = turned_bands(canvas, area)
    ways_up = (sideways, _reversed(sideways), _reversed(poorly_read))
    trials = [(_read_longest(canvas, bands), bands) for bands in ways_up if bands]
    confidence, bands = max(trials, key=lambda trial: trial[0], default=(0, []))
    if confidence < _CLEAR:
        return {}
    lines = {band: _read(canvas, band) for band in bands}
    return {
        band: line for band, line in lines.items() if len(line.text) > 2 and line.mean_confidence > SURE - 0.1
    }


def _reversed(bands: list[Band]) -> list[Band]:
    return [band.reversed() for band in bands]


def _read_longest(canvas: Canvas, bands: list[Band]) -> float:
    """The best confidence among the longest lines, since some are barcodes or stripes of other print."""
    count = max(2, len(bands) // _BANDS_PER_TRIAL)
    longest = sorted(bands, key=lambda band: -band.length_px / band.height_px)[:count]
    lines = (_look_at(canvas, band.middle_part(12), _QUICK) for band in longest)
    return max((line.mean_confidence for line in lines if len(line.text) >= _LEAST_SIGNS_TO_TURN), default=0)


def _read(canvas: Canvas, band: Band) -> TextLine:
    """Looks again, more closely, at a line whose numbers or name are in doubt. Two like readings win."""
    readings = [_look_at(canvas, band, _QUICK)]
    if _key_confidence(readings[0]) >= _SETTLED or readings[0].mean_confidence < LEGIBLE:
        return readings[0]
    for look in _CLOSER:
        readings.append(_look_at(canvas, band, look))
        agreeing = [each for each in readings if _key_text(each) == _key_text(readings[-1])]
        if len(agreeing) > 1:
            return max(agreeing, key=_key_confidence)
    return max(readings, key=_key_confidence)


def _key_text(line: TextLine) -> str:
    """What two readings must have in common: the digits of a line with a number, or else its letters."""
    signs = r"\d" if _NUMBER.search(line.text) else "[a-z]"
    return "".join(re.findall(signs, with_digits(folded(line.text))))


def _key_confidence(line: TextLine) -> float:
    """The lowest confidence in what may identify: a number, or a short line with a comma."""
    numbers = [line.part(*match.span()).weakest for match in _NUMBER.finditer(line.text)]
    if numbers:
        return min(numbers)
    may_be_name = "," in line.text and len(line.text) < _LONGEST_NAME
    return line.weakest if may_be_name else min(1, line.mean_confidence + 1 - SURE)


def _look_at(canvas: Canvas, band: Band, look: _Look) -> TextLine:
    picture, to_canvas = band.cut(canvas.image, look.rows, look.capital_rows, look.stretch)
    signs = recognizer().read(picture)
    in_picture = np.array([(sign.x_px, look.rows / 2, 1) for sign in signs]).reshape(-1, 3)
    return TextLine(
        "".join(sign.text for sign in signs),
        np.array([sign.confidence for sign in signs]),
        (in_picture @ to_canvas.T - canvas.origin_px) / PX_PER_MM,
        band.height_px / PX_PER_MM,
        band.direction,
    )
