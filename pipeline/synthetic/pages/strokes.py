"""Draws a pen stroke with one of PostScript's three line caps. OpenCV knows only the round one."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.page import Image

FRACTION_BITS = 4
Points = NDArray[np.float64]


def draw_stroke(picture: Image, points_px: Points, thickness: int, cap: str) -> None:
    radius = (thickness + 1) // 2
    if cap == "butt":
        # A butt cap is a projecting one on a stroke that is shorter by the pen's radius.
        points_px = _shortened(_shortened(points_px, radius + 0.5)[::-1], radius + 0.5)
    cv2.polylines(picture, [_fixed(points_px)], False, 255, thickness, cv2.LINE_8, FRACTION_BITS)
    for tip, inner in (points_px[:2], points_px[:-3:-1]) if cap != "round" and len(points_px) > 1 else ():
        outward = (tip - inner) * radius / (np.linalg.norm(tip - inner) + 1e-9)
        corners = tip + np.array([[0, 1], [1, 1], [1, -1], [0, -1]]) @ [outward, outward[::-1] * (1, -1)]
        cv2.fillConvexPoly(picture, _fixed(corners), 255, cv2.LINE_8, FRACTION_BITS)


def _shortened(points_px: Points, by_px: float) -> Points:
    if len(points_px) < 2:
        return points_px
    along = np.append(0, np.linalg.norm(np.diff(points_px, axis=0), axis=1).cumsum())
    return np.vstack([[np.interp(by_px, along, axis) for axis in points_px.T], points_px[along > by_px]])


def _fixed(points_px: Points) -> NDArray[np.int32]:
    return np.round(points_px * 2**FRACTION_BITS).astype(np.int32)
