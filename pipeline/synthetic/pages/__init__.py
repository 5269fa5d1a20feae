"""The page generator: real signals, printed and captured with wide random variation."""

from dataclasses import replace

import cv2
import numpy as np

from pipeline.page import Image, Page
from pipeline.recording import Recording
from pipeline.synthetic.pages.capture import capture, clouds
from pipeline.synthetic.pages.compose import PageFormat, compose_page
from pipeline.synthetic.pages.drawing import Font
from pipeline.synthetic.pages.fonts import PLAIN_FONT
from pipeline.synthetic.pages.habits import Habits
from pipeline.synthetic.pages.render import Stationery, print_window, random_stationery

MM_PER_INCH = 25.4


def print_page(
    recording: Recording,
    page: PageFormat | None = None,
    *,
    kind: str = "clean",
    dpi: float = 200,
    stationery: Stationery | None = None,
    habits: Habits | None = None,
    seed: int = 0,
) -> Page:
    """A whole page through one of `capture.CAPTURES`."""
    rng = np.random.default_rng(seed)
    page = page or PageFormat()
    habits = habits or Habits(row_pitch_mm=max(140 / len(page.rows), 20), font=Font(PLAIN_FONT, 2.6))
    drawing = compose_page(recording, page, habits, rng)
    px_per_mm = dpi / MM_PER_INCH
    size_px = (round(drawing.width_mm * px_per_mm), round(drawing.height_mm * px_per_mm))
    window = (0, 0, size_px[0] / px_per_mm, size_px[1] / px_per_mm)
    image, _ = print_window(drawing, stationery or Stationery(), window, size_px)
    if kind != "clean":
        image = capture(misplace(image, kind == "photo", rng), kind, px_per_mm, rng)
    return Page(image, dpi=dpi)


def print_and_scan(recording: Recording, seed: int) -> Page:
    """A 3x4+1 page on random ruled paper, scanned at 200 dpi."""
    stationery = replace(random_stationery(np.random.default_rng(seed)), major="lines")
    return print_page(recording, kind="scan", stationery=stationery, seed=seed)


def misplace(
    image: Image, by_hand: bool, rng: np.random.Generator, interpolation: int = cv2.INTER_CUBIC
) -> Image:
    """A scanner turns the page a little. A phone adds perspective, curl and a desk."""
    height, width = image.shape[:2]
    margin = round(width * (0.08 if by_hand else 0.03))
    size = (width + 2 * margin, height + 2 * margin)
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    turn = cv2.getRotationMatrix2D((width / 2, height / 2), rng.uniform(-2.5, 2.5), 1)
    placed = (
        cv2.transform(corners[None], turn)[0] + margin + rng.uniform(-0.7, 0.7, (4, 2)) * margin * by_hand
    )
    desk = (70, 60, 50) if by_hand else (250, 250, 250)
    homography = cv2.getPerspectiveTransform(corners, placed.astype(np.float32))
    image = cv2.warpPerspective(image, homography, size, flags=interpolation, borderValue=desk)
    if not by_hand:
        return image
    x, y = (
        grid + clouds(image.shape, width / 3, rng) * (width / 500)
        for grid in np.indices(size[::-1], np.float32)[::-1]
    )
    return cv2.remap(image, x, y, interpolation, borderMode=cv2.BORDER_REPLICATE)
