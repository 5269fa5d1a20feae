"""Pieces of generated pages as the networks meet them: captured, straightened and evenly lit."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from pipeline.digitize.rectify.lighting import PX_PER_MM, even_lighting
from pipeline.page import Image
from pipeline.synthetic.pages.capture import capture, clouds, handle
from pipeline.synthetic.pages.drawing import Box, Drawing, log_uniform, pick
from pipeline.synthetic.pages.render import Stationery, print_window, random_stationery


@dataclass(frozen=True, eq=False)
class Window:
    image: Image
    box_mm: Box
    px_per_mm: float
    text_edges_mm: list[list[float]]


def capture_window(
    drawing: Drawing,
    corner_mm: tuple[float, float],
    size_px: tuple[int, int],
    rng: np.random.Generator,
    stationery: Stationery | None = None,
    least_source_px_per_mm: float = 0,
) -> Window:
    # A page without a grid is first seen at a guessed scale.
    px_per_mm = PX_PER_MM * (log_uniform(rng, 0.72, 1.25) if rng.random() < 0.25 else 1)
    size_mm = np.divide(size_px, px_per_mm)
    box = (*corner_mm, corner_mm[0] + size_mm[0], corner_mm[1] + size_mm[1])
    kind = pick(
        rng, "clean", "clean", "scan", "scan", "scan", "bilevel", "bilevel", "photo", "photo", "photo"
    )
    source_px_per_mm = pick(rng, 7.87, rng.uniform(6, 12), log_uniform(rng, 2.2, 8), log_uniform(rng, 3.5, 8))
    source_px_per_mm = max(source_px_per_mm, least_source_px_per_mm)
    if kind == "bilevel":
        source_px_per_mm = max(source_px_per_mm, rng.uniform(4, 9))
    source_size = (round(size_mm[0] * source_px_per_mm), round(size_mm[1] * source_px_per_mm))
    stationery = stationery or random_stationery(rng)
    if kind == "bilevel":
        stationery = replace(
            stationery, ink_strength=1, pen_mm=max(stationery.pen_mm, rng.uniform(0.15, 0.35))
        )
    stationery = replace(stationery, pen_mm=max(stationery.pen_mm, 0.55 / source_px_per_mm))
    fading = None
    if rng.random() < 0.15:
        patches = clouds(source_size[::-1], log_uniform(rng, 0.4, 15) * source_px_per_mm, rng)
        fading = np.clip(0.85 + 0.3 * patches, 0.25, 1)
    image, edges = print_window(drawing, stationery, box, source_size, fading)
    if kind != "clean":
        image = handle(image, source_px_per_mm, rng)
        _lay_on_desk(image, drawing, box, rng)
    centre = ((source_size[0] - 1) / 2, (source_size[1] - 1) / 2)
    turn = cv2.getRotationMatrix2D(centre, 0 if kind == "clean" else rng.normal(0, 1.2), 1)
    if kind != "clean":
        image = cv2.warpAffine(
            image, turn, source_size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
        )
    image = capture(image, kind, source_px_per_mm, rng)
    zoom = np.divide(source_size, size_px)
    to_source = turn @ np.array([[zoom[0], 0, (zoom[0] - 1) / 2], [0, zoom[1], (zoom[1] - 1) / 2], [0, 0, 1]])
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    image = cv2.warpAffine(image, to_source, size_px, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return Window(even_lighting(image), box, px_per_mm, edges)


def _lay_on_desk(image: Image, drawing: Drawing, box_mm: Box, rng: np.random.Generator) -> None:
    x = np.linspace(box_mm[0], box_mm[2], image.shape[1])
    y = np.linspace(box_mm[1], box_mm[3], image.shape[0])
    outside = ((x < 0) | (x > drawing.width_mm))[None, :] | ((y < 0) | (y > drawing.height_mm))[:, None]
    if outside.any():
        grain = clouds(image.shape, log_uniform(rng, 2, 40), rng)[outside][:, None] * rng.uniform(0, 25)
        image[outside] = np.clip(rng.uniform(10, 255) * rng.uniform(0.7, 1, 3) + grain, 0, 255)
