"""What happens to a page between the printer and us: handling, and then a scanner, a fax or a phone."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.page import Image
from pipeline.synthetic.pages.drawing import log_uniform, pick

CAPTURES = ("clean", "scan", "bilevel", "photo")


def clouds(shape: tuple[int, ...], size_px: float, rng: np.random.Generator) -> NDArray[np.float32]:
    """Smooth noise of about unit spread, with blobs of about the given size."""
    coarse = rng.standard_normal((int(shape[0] / size_px) + 2, int(shape[1] / size_px) + 2), np.float32)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def handle(image: Image, px_per_mm: float, rng: np.random.Generator) -> Image:
    """Adds, each by chance, handwriting, a stamp, a fold and stains."""
    marks = np.full_like(image, 255)
    height, width = image.shape[:2]
    pen = pick(rng, (20, 30, 140), (20, 30, 140), (10, 10, 10), (170, 30, 40), (90, 90, 90))
    thickness = max(1, round(rng.uniform(0.2, 0.6) * px_per_mm))
    # A felt pen hides the trace; a ballpoint lets it show through.
    image = image.copy()
    written_on = marks if rng.random() < 0.6 else image
    for _ in range(pick(rng, 0, 0, 0, 1, 2, 3)):
        t = np.linspace(0, rng.uniform(1, 7), 240)[:, None]
        loops = np.sin(2 * np.pi * t * rng.uniform(0.5, 1.6, (3, 1, 2)) + rng.uniform(0, 7, (3, 1, 2))).sum(0)
        stroke_mm = loops * rng.uniform(0.6, 2) + t * (rng.uniform(2, 5), rng.normal(0, 0.6))
        points = stroke_mm * px_per_mm + rng.random(2) * (width, height)
        cv2.polylines(written_on, [np.int32(points * 8)], False, pen, thickness, cv2.LINE_AA, 3)
    if rng.random() < 0.12:
        centre = rng.random(2) * (width, height)
        size = rng.uniform(8, 40, 2) * px_per_mm
        outline = (tuple(centre), tuple(size), rng.uniform(-20, 20))
        if rng.random() < 0.5:
            cv2.ellipse(marks, outline, pen, thickness, cv2.LINE_AA)
        else:
            cv2.polylines(marks, [np.int32(cv2.boxPoints(outline))], True, pen, thickness, cv2.LINE_AA)
    if rng.random() < 0.3:
        ends = np.array([[0, 0], [0, 1]] if rng.random() < 0.75 else [[0, 0], [1, 0]], float)
        ends += (1 - ends[1]) * (rng.random() + rng.normal(0, 0.015, (2, 1)))
        grey = (int(rng.integers(0, 200)),) * 3
        line = [np.int32(ends * (width, height) * 8)]
        if rng.random() < 0.5:
            cv2.polylines(marks, line, False, grey, thickness + int(rng.integers(3)), cv2.LINE_AA, 3)
        else:  # A soft fold casts a shadow, which a 1-bit scan turns into a ragged black band.
            shadow = np.full_like(image, 255)
            reach_px = rng.uniform(0.4, 1.8) * px_per_mm
            cv2.polylines(
                shadow, line, False, (int(rng.integers(50, 215)),) * 3, round(reach_px), cv2.LINE_8, 3
            )
            marks = cv2.min(marks, cv2.GaussianBlur(shadow, (0, 0), reach_px / 3))
    if rng.random() < 0.12:
        depth = np.clip(clouds(image.shape, 14 * px_per_mm, rng) - 0.3, 0, 1) * (
            1 + 0.45 * clouds(image.shape, 0.5 * px_per_mm, rng)
        )
        marks = cv2.subtract(
            marks,
            cv2.convertScaleAbs(
                depth[..., None] * np.array([80, 95, 125], np.float32) * rng.uniform(0.4, 1.3)
            ),
        )
    return cv2.multiply(image, marks, scale=1 / 255)


def capture(image: Image, kind: str, px_per_mm: float, rng: np.random.Generator) -> Image:
    """Optics, light, noise and compression. Geometry is the caller's. For one bit, grey will do."""
    if kind == "clean":
        return _compress(image, int(rng.integers(45, 98))) if rng.random() < 0.4 else image
    blur_px = min(log_uniform(rng, 0.35, 1.5 if kind == "photo" else 1.1), 0.17 * px_per_mm)
    light = cv2.GaussianBlur(image, (0, 0), blur_px).astype(np.float32)
    if kind == "bilevel":
        grey = light if light.ndim == 2 else cv2.cvtColor(light, cv2.COLOR_RGB2GRAY)
        return _to_one_bit(grey, px_per_mm, rng)
    if kind == "photo":
        _light_unevenly(light, px_per_mm, rng)
    if rng.random() < 0.3:
        sharpening = rng.uniform(0.3, 1.3)
        light = cv2.addWeighted(light, 1 + sharpening, cv2.GaussianBlur(light, (0, 0), 1.4), -sharpening, 0)
    noise = rng.standard_normal(light.shape[:2], np.float32)
    noise *= rng.uniform(0.5, 6)
    _add_to_each_colour(light, noise)
    curve = 255 * (np.arange(256) / 255) ** log_uniform(rng, 0.7, 1.7)
    image = cv2.LUT(cv2.convertScaleAbs(np.maximum(light, 0, out=light)), curve.astype(np.uint8))
    if rng.random() < 0.25:
        image = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
    return _compress(image, int(rng.integers(40, 95)))


def _light_unevenly(light: NDArray[np.float32], px_per_mm: float, rng: np.random.Generator) -> None:
    shadow = np.clip(clouds(light.shape, 60 * px_per_mm, rng) * log_uniform(rng, 1, 20), 0, 1) * rng.uniform(
        0, 0.55
    )
    brightness = (1 - shadow) * rng.uniform(0.55, 1)
    veil = rng.uniform(0, 0.25) + np.clip(clouds(light.shape, 40 * px_per_mm, rng) - 0.8, 0, 1) * pick(
        rng, 0, 0, 0.5
    )
    unveiled = brightness * (1 - veil)
    for colour, cast in enumerate(rng.uniform(0.8, 1, 3)):
        light[..., colour] *= unveiled * np.float32(cast)
    _add_to_each_colour(light, 255 * veil * brightness)


def _add_to_each_colour(light: NDArray[np.float32], grey: NDArray[np.float32]) -> None:
    """Several times quicker than broadcasting over a last axis of three."""
    for colour in range(3):
        light[..., colour] += grey


def _to_one_bit(grey: NDArray[np.float32], px_per_mm: float, rng: np.random.Generator) -> Image:
    darkest, paper = np.percentile(grey[::3, ::3], (0.2, 70))
    contrast = max(paper - darkest, 60)
    threshold = paper - contrast * (rng.uniform(0.1, 0.55) + 0.04 * clouds(grey.shape, 50 * px_per_mm, rng))
    noise = rng.standard_normal(grey.shape, np.float32) * contrast * log_uniform(rng, 0.015, 0.14)
    page = (grey + noise > threshold).view(np.uint8) * np.uint8(255)
    return cv2.cvtColor(page, cv2.COLOR_GRAY2RGB)


def _compress(image: Image, quality: int) -> Image:
    return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], cv2.IMREAD_COLOR)
