"""Pages that are not a 12-lead ECG: rhythm strips, with or without a grid, blanks and other documents."""

from dataclasses import replace

import cv2
import numpy as np
from scipy import ndimage, signal

from pipeline.contents import BLANK_REASON, DOCUMENT_REASON, LeftOut
from pipeline.digitize import status
from pipeline.digitize.masks import stretches
from pipeline.digitize.orientation import PageAnalysis, find_way_up
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.stages import read_page
from pipeline.digitize.trace.row_path import Row
from pipeline.digitize.trace.rules import LEAST_DEFLECTION_MM
from pipeline.options import Hints
from pipeline.page import Page
from pipeline.result import MOST_STRIP_ROWS, Doubt, Reading, TracedPage
from pipeline.stopwatch import Stopwatch

NOT_FOLLOWED = "The page seems to hold a trace, but it could not be followed. " + status.BY_EYE
_ONLY_RHYTHM = "This is a rhythm strip, so only its rate and rhythm are judged."
_SCALE_BY_SIZE = "The strip has no grid; its scale was taken from the size of the page."
_SCALE_GUESSED = Doubt("scale", "The strip has no grid and was taken to last ten seconds")

# Cameras and screens state 72, 96 or 144 dpi whatever they show. Scanners and fax machines state more.
_LEAST_TRUE_DPI = 150
_PAPER_LENGTHS_MM = (75, 440)
_SHEETS_MM = ((210, 297), (215.9, 279.4))
_SAME_SHAPE = 0.01
# These were set on generated strips, letters, forms and charts.
_LEAST_TRACE_MM = 55
"""A little over two seconds, and longer than a signature runs without lifting the pen."""
_LEAST_DEFLECTIONS = 3
_LEAST_SWINGING_MM = 45
_WIDEST_WAVE_MM = 7.5
"""At half its height: 0.3 s. Only a fast rhythm has such broad waves, and so there are many of them."""
_MANY_WAVES = 7
_WIDEST_QRS_MM = 4
_LEAST_TRACE_INK_PX = 8000
_BLANK_INK_SHARE = 0.0004


def worded_as_strip(reading: Reading) -> Reading:
    """A strip lacks no leads, and scanning it again would bring none."""
    if not reading.is_strip or reading.status != "partial":
        return reading
    _, others = status.status_of([each for each in reading.doubts if each.kind != "missing_leads"])
    return replace(reading, reason=" ".join(filter(None, (_ONLY_RHYTHM, others))))


def read_bare_strip(page: Page, analysis: PageAnalysis, hints: Hints, stopwatch: Stopwatch) -> Reading | None:
    """Reads up to three rows that have neither a grid nor lead names. None if they look like no trace."""
    if analysis.straightened.ruled or len(analysis.rows) > MOST_STRIP_ROWS or analysis.is_convincing:
        return None
    true_to_scale = _at_true_scale(page, analysis, hints, stopwatch) if analysis.rows else None
    scaled = true_to_scale or analysis
    rows = [row for row in scaled.rows if any(map(_swings, _long_lines(row)))]
    if rows and not any(_beats(line) for row in rows for line in _long_lines(row)):
        return unfollowed(page, analysis)
    if not rows:
        has_trace_ink = np.count_nonzero(scaled.ink.line > 0.5) >= _LEAST_TRACE_INK_PX
        # A flat line cannot be told from a rule, but no letter states a paper speed.
        return unfollowed(page, analysis) if has_trace_ink or analysis.text.speeds_mm_s else None
    straightened = replace(scaled.straightened, ruled=True)
    bare = replace(scaled, straightened=straightened, rows=rows, arrangement=None)
    reading = read_page(bare, hints, None, stopwatch)
    if reading.recording is None:
        return unfollowed(page, analysis)
    # These would speak of a grid.
    doubts = tuple(each for each in reading.doubts if each.kind != "scale")
    if true_to_scale:
        reading = replace(reading, assumptions=(*reading.assumptions, _SCALE_BY_SIZE))
    elif not hints.speed_mm_s:
        doubts += (_SCALE_GUESSED,)
    return replace(reading, status="partial", doubts=doubts, reason=status.status_of(doubts)[1])


def unfollowed(page: Page, analysis: PageAnalysis | None) -> Reading:
    """With the page, on which a clinician can draw lead boxes."""
    sheet = TracedPage(analysis.image, None, analysis.rotation_deg) if analysis else TracedPage(page.image)
    return Reading("unreadable", NOT_FOLLOWED, sheet=sheet)


def without_trace(page: Page) -> LeftOut:
    """The margins do not count, where punched holes and the scanner's lid show."""
    top, left = (side // 12 for side in page.image.shape[:2])
    grey = cv2.extractChannel(page.image, 1)[top : -top or None, left : -left or None]
    inked = np.abs(cv2.blur(grey, (3, 3)) - np.median(grey[::8, ::8]).astype(np.int16)) > 50
    if inked.mean() < _BLANK_INK_SHARE:
        return LeftOut("blank", BLANK_REASON, page.number)
    return LeftOut("document", DOCUMENT_REASON, page.number)


def _at_true_scale(
    page: Page, analysis: PageAnalysis, hints: Hints, stopwatch: Stopwatch
) -> PageAnalysis | None:
    px_per_mm = _px_per_mm(page)
    if px_per_mm is None:
        return None
    guessed = analysis.straightened
    zoom = guessed.source_px_per_mm / px_per_mm
    size = [max(round(side * zoom / 2), 16) * 2 for side in guessed.image.shape[1::-1]]
    scaled = replace(
        guessed,
        image=cv2.resize(guessed.image, size, interpolation=cv2.INTER_AREA),
        source_px_per_mm=px_per_mm,
        from_source=np.diag([zoom, zoom, 1]) @ guessed.from_source,
    )
    return find_way_up(page, scaled, replace(hints, rotation_deg=analysis.rotation_deg), stopwatch)


def _px_per_mm(page: Page) -> float | None:
    """By a scanner's stated resolution, or else by the shape of a whole sheet of paper."""
    short_px, long_px = sorted(page.image.shape[:2])
    if page.dpi and page.dpi >= _LEAST_TRUE_DPI:
        stated = page.dpi / status.MM_PER_INCH
        if _PAPER_LENGTHS_MM[0] <= long_px / stated <= _PAPER_LENGTHS_MM[1]:
            return stated
    for short_mm, long_mm in _SHEETS_MM:
        if abs(long_px / short_px * short_mm / long_mm - 1) < _SAME_SHAPE:
            return long_px / long_mm
    return None


def _long_lines(row: Row) -> list[np.ndarray]:
    """The heights in mm wherever the pen stays down for seconds on end. In writing it does not."""
    is_read = np.isfinite(row.y_px)
    unbroken = stretches(ndimage.binary_closing(is_read, np.ones(round(1.5 * PX_PER_MM))))
    return [
        row.y_px[start:stop][is_read[start:stop]] / PX_PER_MM
        for start, stop in unbroken
        if stop - start >= _LEAST_TRACE_MM * PX_PER_MM
    ]


def _swings(y_mm: np.ndarray) -> bool:
    """Along its length. A rule does only where a signature crosses it."""
    course_mm = ndimage.median_filter(y_mm, round(12 * PX_PER_MM) | 1)
    deflections = stretches(np.abs(y_mm - course_mm) > LEAST_DEFLECTION_MM)
    if len(deflections) < _LEAST_DEFLECTIONS:
        return False
    return bool(np.ptp(deflections) >= _LEAST_SWINGING_MM * PX_PER_MM)


def _beats(y_mm: np.ndarray) -> bool:
    """Whether its large swings are as quick as a heart's. Those of a chart's line are not."""
    least_mm = max(1, np.ptp(y_mm) / 6)
    for sign in (1, -1):
        widths_px = signal.find_peaks(sign * y_mm, prominence=least_mm, width=0)[1]["widths"]
        widest_mm = _WIDEST_WAVE_MM if len(widths_px) >= _MANY_WAVES else _WIDEST_QRS_MM
        if len(widths_px) > 1 and np.median(widths_px) < widest_mm * PX_PER_MM:
            return True
    return False
