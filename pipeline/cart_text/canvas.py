"""The straightened page, widened where the paper has print beyond the part that the digitizer keeps."""

from dataclasses import dataclass

import cv2
import numpy as np

from pipeline.cart_text.bands import BLANK_RGB, MAP_STEP_PX
from pipeline.cart_text.lines import Floats
from pipeline.digitize.detect.ink import find_ink
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.lighting import PX_PER_MM, even_lighting
from pipeline.page import Image

_REACH_PX = round(80 * PX_PER_MM)
_OVERLAP_PX = 32
_COARSE = 4
"""The margins are searched for ink at this much less resolution."""
_LEAST_CONTRAST = 40
_LEAST_INK_MM2 = 15
"""About six letters."""
_BRIGHT_SHARE = 0.7
"""Of the page's brightness. What lies on something darker is the grain of a desk."""
_PAGE_LENGTH_PX = 2376
"""The long side of A4 at the networks' resolution."""


@dataclass(frozen=True, eq=False)
class Canvas:
    image: Image
    """Upright and evenly lit."""
    text_map: Image
    from_source: Floats
    """The homography from the received picture."""
    origin_px: tuple[int, int] = (0, 0)
    """Where the straightened page begins in it."""


def canvas_of(source: Image, analysis: PageAnalysis) -> Canvas:
    left, top, right, bottom = _margins_px(source, analysis)
    if not (left or top or right or bottom):
        return Canvas(analysis.lit, analysis.ink.text, analysis.from_source)
    height, width = analysis.lit.shape[:2]
    size = (left + width + right, top + height + bottom)
    from_source = _shift(left, top) @ analysis.from_source
    image = even_lighting(_warped(source, from_source, size))
    # A homography leaves a page curled, so the digitizer's own picture stays where there is one.
    image[top : top + height, left : left + width] = analysis.lit
    text_map = np.zeros((size[1] // MAP_STEP_PX, size[0] // MAP_STEP_PX), np.uint8)
    margins = (
        (left, np.s_[:, : left + _OVERLAP_PX]),
        (top, np.s_[: top + _OVERLAP_PX, :]),
        (right, np.s_[:, -right - _OVERLAP_PX :]),
        (bottom, np.s_[-bottom - _OVERLAP_PX :, :]),
    )
    for margin_px, area in margins:
        if margin_px:
            text_map[_in_map(area)] = find_ink(np.ascontiguousarray(image[area])).text
    own = text_map[_in_map(np.s_[top : top + height, left : left + width])]
    np.maximum(own, analysis.ink.text, out=own)
    return Canvas(image, text_map, from_source, (left, top))


def plain_canvas(source: Image) -> Canvas:
    """For a page without an ECG, which is taken to be of about A4 size."""
    zoom = _PAGE_LENGTH_PX / max(source.shape[:2])
    width, height = (2 * max(round(side * zoom / 2), 16) for side in source.shape[1::-1])
    image = even_lighting(cv2.resize(source, (width, height), interpolation=cv2.INTER_AREA))
    return Canvas(image, find_ink(image).text, np.diag([zoom, zoom, 1]))


def _margins_px(source: Image, analysis: PageAnalysis) -> tuple[int, int, int, int]:
    """How far print reaches beyond the left, top, right and bottom of the straightened page."""
    height, width = (side // _COARSE for side in analysis.lit.shape[:2])
    reach = _REACH_PX // _COARSE
    to_coarse = _shift(reach, reach) @ np.diag([1 / _COARSE, 1 / _COARSE, 1]) @ analysis.from_source
    step = max(1, round(_COARSE * analysis.straightened.source_px_per_mm / PX_PER_MM))
    grey = cv2.resize(
        cv2.extractChannel(source, 1), None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA
    )
    size = (width + 2 * reach, height + 2 * reach)
    coarse = cv2.warpPerspective(grey, to_coarse @ np.diag([step, step, 1]), size, borderValue=0)
    paper = cv2.morphologyEx(coarse, cv2.MORPH_CLOSE, np.ones((7, 7), np.uint8))
    page = np.s_[reach : reach + height, reach : reach + width]
    on_paper = cv2.erode(paper, np.ones((9, 9), np.uint8)) > _BRIGHT_SHARE * np.median(paper[page][::4, ::4])
    ink = on_paper & (cv2.subtract(paper, coarse) > _LEAST_CONTRAST)
    ink[page] = False
    outward = (ink.T[:reach][::-1], ink[:reach][::-1], ink.T[-reach:], ink[-reach:])
    left, top, right, bottom = (_depth_px(margin) for margin in outward)
    return left, top, right, bottom


def _depth_px(margin: np.ndarray) -> int:
    """`margin` marks ink, in rows that lead away from the page."""
    if margin.sum() * (_COARSE / PX_PER_MM) ** 2 < _LEAST_INK_MM2:
        return 0
    return int(np.flatnonzero(margin.any(axis=1))[-1]) * _COARSE + _OVERLAP_PX


def _warped(source: Image, from_source: Floats, size: tuple[int, int]) -> Image:
    shrink = 1 / np.sqrt(abs(np.linalg.det(from_source[:2, :2] / from_source[2, 2])))
    if shrink > 1.5:
        source = cv2.resize(source, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
        from_source = from_source @ np.diag([shrink, shrink, 1])
    return cv2.warpPerspective(source, from_source, size, flags=cv2.INTER_CUBIC, borderValue=BLANK_RGB)


def _shift(x_px: int, y_px: int) -> Floats:
    return np.array([[1, 0, x_px], [0, 1, y_px], [0, 0, 1]], float)


def _in_map(area: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(each.start and each.start // MAP_STEP_PX, each.stop and each.stop // MAP_STEP_PX)
        for each in area
    )
