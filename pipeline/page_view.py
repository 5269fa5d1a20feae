"""Finds where a received page names its patient, so that a person can be shown that part enlarged."""

import cv2
import numpy as np

from pipeline.contents import PageView
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Page
from pipeline.printed_header import Place, PrintedHeader

_BAND_MM = 40
_NEAR_MM = 20
"""Values that are this close to the patient's ID or name are shown with it."""
_MARGIN_MM = 7


def view_of(page: Page, analysis: PageAnalysis | None, header: PrintedHeader) -> PageView:
    if analysis is None:
        return PageView(page.number)
    places = _places_of_identity(header)
    if not places:
        return PageView(page.number, analysis.rotation_deg)
    left = min(each.left_mm for each in places) - _MARGIN_MM
    top = min(each.top_mm for each in places) - _MARGIN_MM
    right = max(each.right_mm for each in places) + _MARGIN_MM
    bottom = max(each.bottom_mm for each in places) + _MARGIN_MM
    corners_px = np.array([[[left, top], [right, top], [right, bottom], [left, bottom]]], float) * PX_PER_MM
    corners = cv2.perspectiveTransform(corners_px, np.linalg.inv(analysis.from_source))[0]
    corners /= page.image.shape[1::-1]
    for _ in range(analysis.rotation_deg // 90):
        corners = np.column_stack([1 - corners[:, 1], corners[:, 0]])
    left, top, right, bottom = np.r_[corners.min(0), corners.max(0)].clip(0, 1).round(3).tolist()
    return PageView(page.number, analysis.rotation_deg, (left, top, right, bottom))


def _places_of_identity(header: PrintedHeader) -> list[Place]:
    """The patient's ID, name and birth date, in so far as they stand in one band across the page."""
    names = [each for each in header.names if each.label == "own"]
    names = names or [each for each in header.names if "," in each.text][:1]
    ids = [each for each in header.ids if each.label == "own"]
    places = [each.place for each in (*ids, *names, *header.birth_dates)]
    in_band = [each for each in places if abs(each.top_mm - places[0].top_mm) < _BAND_MM]
    further = [each.place for each in (*header.ids, *header.order_numbers, *header.times, *header.sexes)]
    return in_band + [each for each in further if any(each.is_within(_NEAR_MM, other) for other in in_band)]
