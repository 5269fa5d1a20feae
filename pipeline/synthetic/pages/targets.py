"""What the ink network should answer for a window, computed from the drawing itself."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.digitize.detect.ink_network import COARSE_MAPS
from pipeline.page import Image
from pipeline.synthetic.pages.drawing import Box, Curve, Drawing
from pipeline.synthetic.pages.windows import Window

SUBCOLUMNS = 4
MIDDLE_MM = 3.0
Plane = NDArray[np.float32]


def ink_targets(drawing: Drawing, window: Window) -> tuple[Image, Image]:
    """Fine planes (line, below, and where `below` counts) and coarse planes, channels last, 255 for one."""
    height, width = window.image.shape[:2]
    line, below, weight = np.zeros((3, height, width), np.float32)
    coarse = {name: np.zeros((height, width), np.float32) for name in COARSE_MAPS}
    for curve in drawing.curves:
        _add_curve(curve, window, line, below, weight, coarse)
    for bar in drawing.bars:
        if bar.is_separator:
            centre = (bar.box_mm[0] + bar.box_mm[2]) / 2
            _fill(coarse["separator"], (centre - 0.25, bar.box_mm[1], centre + 0.25, bar.box_mm[3]), window)
    for text, edges in zip(drawing.texts, window.text_edges_mm, strict=True):
        if edges:
            top = text.baseline_mm - text.font.height_mm
            _fill(
                coarse["text"],
                (text.left_mm + edges[0], top, text.left_mm + edges[-1], text.baseline_mm),
                window,
            )
    fine = np.dstack([line, below / np.maximum(weight, 1e-6), weight > 0])
    halves = [
        cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for plane in coarse.values()
    ]
    return cv2.convertScaleAbs(fine, alpha=255), (np.dstack(halves) * 255).astype(np.uint8)


def _add_curve(
    curve: Curve, window: Window, line: Plane, below: Plane, weight: Plane, coarse: dict[str, Plane]
) -> None:
    height, width = line.shape
    x = (curve.x_mm - window.box_mm[0]) * window.px_per_mm
    y = (curve.y_mm - window.box_mm[1]) * window.px_per_mm
    left, right = max(round(x[0]), 0), min(round(x[-1]), width)
    if right <= left:
        return
    heights = np.interp(left + (np.arange((right - left) * SUBCOLUMNS) + 0.5) / SUBCOLUMNS, x, y).astype(
        np.float32
    )
    top, bottom = max(int(heights.min()) - 4, 0), min(int(heights.max()) + 5, height)
    if bottom <= top:
        return
    area = np.s_[top:bottom, left:right]
    rows = np.arange(top, bottom, dtype=np.float32)[:, None] + 0.5

    def band(reach_px: int, margin_px: float) -> Plane:
        """One within the margin of the heights that the curve takes within the reach of each column."""
        kernel = np.ones((1, 2 * reach_px * SUBCOLUMNS), np.uint8)
        low, high = (
            extreme(heights[None], kernel)[:, SUBCOLUMNS // 2 :: SUBCOLUMNS]
            for extreme in (cv2.erode, cv2.dilate)
        )
        return np.clip(np.minimum(rows - low, high - rows) + margin_px + 0.5, 0, 1)

    own = band(1, 1.25)
    np.maximum(line[area], own, out=line[area])
    near = 8 * own + (band(2, 2.5) > 0)
    below[area] += (
        near * sum(np.clip(rows + 0.5 - heights[i::SUBCOLUMNS], 0, 1) for i in range(SUBCOLUMNS)) / SUBCOLUMNS
    )
    weight[area] += near
    if curve.baseline_mm is None:
        shares: dict[str, np.ndarray] = {"pulse": np.ones_like(own)}
    else:
        baseline_mm = np.interp(np.arange(left, right) + 0.5, x, curve.baseline_mm).astype(np.float32)
        rise_mm = baseline_mm - (rows / window.px_per_mm + np.float32(window.box_mm[1]))
        upper, lower = (np.clip((sign * rise_mm - MIDDLE_MM) / 2 + 0.5, 0, 1) for sign in (1, -1))
        shares = {"upper": upper, "middle": 1 - upper - lower, "lower": lower}
    for name, share in shares.items():
        np.maximum(coarse[name][area], own * share, out=coarse[name][area])


def _fill(plane: Plane, box_mm: Box, window: Window) -> None:
    corners = (np.reshape(box_mm, (2, 2)) - window.box_mm[:2]) * window.px_per_mm
    left, top, right, bottom = np.maximum(np.round(corners), 0).astype(int).ravel()
    plane[top:bottom, left:right] = 1
