"""Puts a drawing on paper: the grid, the pen and the lettering, for any window of the page."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.page import Image
from pipeline.synthetic.pages.drawing import Box, Drawing, log_uniform, pick
from pipeline.synthetic.pages.strokes import draw_stroke
from pipeline.synthetic.pages.typesetting import set_text

Colour = tuple[float, float, float]
Coverage = NDArray[np.float32]
_BAND_ROWS = 32
"""So many rows of a page stay in the processor's cache while they are coloured."""
GRID_COLOURS = (
    *(
        (255, 0, 0),
        (235, 90, 110),
        (240, 120, 150),
        (200, 60, 70),
        (220, 110, 170),
        (150, 40, 40),
        (255, 130, 20),
    ),
    *((240, 150, 90), (50, 160, 90), (70, 120, 220), (110, 110, 110), (0, 0, 0), (0, 0, 0)),
)


@dataclass(frozen=True)
class Stationery:
    paper_rgb: Colour = (255, 255, 255)
    grid_rgb: Colour = (235, 90, 110)
    major: str = "lines"
    minor: str = "lines"
    """Each is lines, dots or none."""
    major_width_mm: float = 0.2
    minor_width_mm: float = 0.1
    major_strength: float = 0.8
    minor_strength: float = 0.5
    grid_offset_mm: tuple[float, float] = (0, 0)
    ink_rgb: Colour = (0, 0, 0)
    pen_mm: float = 0.25
    nib_mm: float = 0
    """Extra height of the pen, as on thermal printers, where steep strokes come out thin."""
    ink_strength: float = 1
    jagged: bool = False
    """Drawn without anti-aliasing, as in many carts' exports."""
    halftone: float = 0
    """How unevenly a laser printer's screen darkens and breaks the grid lines, from 0 to 1."""
    cap: str = "round"
    """How a stroke ends, as in PostScript: round, projecting or butt."""
    dots_per_mm: int = 24


def random_stationery(rng: np.random.Generator) -> Stationery:
    grid = np.clip(np.add(pick(rng, *GRID_COLOURS), rng.normal(0, 10, 3)), 0, 255)
    major, minor = pick(
        rng,
        *[("lines", "lines")] * 8,
        *[("lines", "dots")] * 2,
        *[("dots", "dots")] * 2,
        ("lines", "none"),
        ("none", "none"),
    )
    tint = pick(rng, 0, rng.uniform(0, 0.15))
    ink = pick(rng, *[(0, 0, 0)] * 6, (35, 30, 35), (20, 20, 120), (70, 35, 45), (30, 60, 170))
    strength = rng.uniform(0.25, 1) if rng.random() < 0.8 else 1
    major_width = log_uniform(rng, 0.1, 0.34)
    stationery = Stationery(
        paper_rgb=tuple(255 * (1 - tint) + grid * tint),
        grid_rgb=tuple(grid),
        major=major,
        minor=minor,
        major_width_mm=major_width,
        minor_width_mm=min(major_width, log_uniform(rng, 0.06, 0.17)),
        major_strength=strength,
        minor_strength=strength * rng.uniform(0.3, 1),
        grid_offset_mm=tuple(rng.uniform(0, 5, 2)),
        ink_rgb=ink,
        pen_mm=log_uniform(rng, 0.09, 0.52),
        nib_mm=pick(rng, 0, 0, 0, rng.uniform(0.05, 0.25)),
        ink_strength=pick(rng, 1, 1, 1, 1, rng.uniform(0.5, 1), rng.uniform(0.3, 0.7)),
        jagged=rng.random() < 0.15,
        cap=pick(rng, "round", "projecting", "butt"),
    )
    if rng.random() > 0.16:
        return stationery
    return replace(
        stationery,
        grid_rgb=(rng.uniform(0, 70),) * 3,
        major="lines",
        minor="lines",
        major_strength=rng.uniform(0.3, 0.75),
        minor_strength=rng.uniform(0.12, 0.5),
        ink_strength=rng.uniform(0.65, 1),
        pen_mm=rng.uniform(0.18, 0.4),
        halftone=rng.uniform(0.3, 1),
    )


def print_window(
    drawing: Drawing,
    stationery: Stationery,
    window_mm: Box,
    size_px: tuple[int, int],
    fading: Coverage | None = None,
) -> tuple[Image, list[list[float]]]:
    """The window as an RGB picture, and for each text the edges of its pieces (none if out of sight)."""
    fine_size = (
        round((window_mm[2] - window_mm[0]) * stationery.dots_per_mm),
        round((window_mm[3] - window_mm[1]) * stationery.dots_per_mm),
    )
    fine = np.zeros(fine_size[::-1], np.uint8)
    zoom = np.divide(fine_size, np.subtract(window_mm[2:], window_mm[:2]))
    _draw_curves(fine, drawing, stationery, window_mm, zoom)
    edges = _draw_furniture(fine, drawing, stationery, window_mm, zoom)
    ink = cv2.resize(fine, size_px, interpolation=cv2.INTER_AREA).astype(np.float32)
    ink /= 255
    if stationery.jagged:
        ink = (ink > min(0.5, 0.42 * stationery.pen_mm * size_px[0] / (window_mm[2] - window_mm[0]))).astype(
            np.float32
        )
    ink *= stationery.ink_strength if fading is None else stationery.ink_strength * fading
    grid = _grid(drawing.grid_mm, stationery, window_mm, size_px)
    return _colour(grid, ink, stationery), edges


def _colour(grid: Coverage, ink: Coverage, stationery: Stationery) -> Image:
    colours = np.array([stationery.paper_rgb, stationery.grid_rgb, stationery.ink_rgb], np.float32)
    image = np.empty((*ink.shape, 3), np.uint8)
    for top in range(0, len(image), _BAND_ROWS):
        band = slice(top, top + _BAND_ROWS)
        channels = [
            (paper + (line - paper) * grid[band]) * (1 - ink[band] * np.float32(1 - pen / 255))
            for paper, line, pen in colours.T
        ]
        image[band] = cv2.merge([cv2.convertScaleAbs(channel) for channel in channels])
    return image


def _draw_curves(
    fine: Image, drawing: Drawing, stationery: Stationery, window_mm: Box, zoom: NDArray[np.float64]
) -> None:
    thickness = max(2, round(stationery.pen_mm * stationery.dots_per_mm) - 1)
    for curve in drawing.curves:
        near = slice(
            max(np.searchsorted(curve.x_mm, window_mm[0] - 1) - 1, 0),
            np.searchsorted(curve.x_mm, window_mm[2] + 1) + 1,
        )
        points = (np.column_stack([curve.x_mm[near], curve.y_mm[near]]) - window_mm[:2]) * zoom - 0.5
        draw_stroke(fine, points, thickness, stationery.cap)
    if nib := round(stationery.nib_mm * stationery.dots_per_mm / 2):
        cv2.dilate(fine, np.ones((2 * nib + 1, 1), np.uint8), dst=fine)


def _draw_furniture(
    fine: Image, drawing: Drawing, stationery: Stationery, window_mm: Box, zoom: NDArray[np.float64]
) -> list[list[float]]:
    for bar in drawing.bars:
        left, top, right, bottom = (
            np.round((np.reshape(bar.box_mm, (2, 2)) - window_mm[:2]) * zoom).astype(int).ravel()
        )
        dash = round(bar.dash_mm * stationery.dots_per_mm) or bottom - top
        for start in range(top, bottom, 2 * dash):
            fine[max(start, 0) : max(min(start + dash, bottom), 0), max(left, 0) : max(right, 0)] = 255
    all_edges: list[list[float]] = []
    for text in drawing.texts:
        height = text.font.height_mm
        if (
            text.left_mm > window_mm[2]
            or not window_mm[1] - height < text.baseline_mm < window_mm[3] + height
        ):
            all_edges.append([])
            continue
        ink, edges = set_text(text, stationery.dots_per_mm)
        all_edges.append(edges)
        left, top = np.round(
            (np.array([text.left_mm, text.baseline_mm - 1.5 * height]) - window_mm[:2]) * zoom
        ).astype(int)
        ink = ink[max(-top, 0) :, max(-left, 0) :]
        target = fine[max(top, 0) :, max(left, 0) :][: ink.shape[0], : ink.shape[1]]
        np.maximum(target, ink[: target.shape[0], : target.shape[1]], out=target)
    return all_edges


def _grid(grid_mm: Box, stationery: Stationery, window_mm: Box, size_px: tuple[int, int]) -> Coverage:
    def lines(axis: int, pitch_mm: float, width_mm: float) -> Coverage:
        """The share of each pixel along the axis that the lines cover."""
        edges = np.linspace(window_mm[axis], window_mm[axis + 2], size_px[axis] + 1)
        shifted = (
            np.clip(edges, grid_mm[axis], grid_mm[axis + 2]) - stationery.grid_offset_mm[axis] + width_mm / 2
        )
        covered = shifted // pitch_mm * width_mm + np.minimum(shifted % pitch_mm, width_mm)
        share = (np.diff(covered) / np.diff(edges)).astype(np.float32)
        return share[None, :] if axis == 0 else share[:, None]

    def ruling(kind: str, pitch_mm: float, width_mm: float) -> Coverage:
        if kind == "none":
            return np.zeros(size_px[::-1], np.float32)
        if kind == "dots" and pitch_mm == 1:
            return lines(0, 1, 2 * width_mm) * lines(1, 1, 2 * width_mm)
        along_mm = (0.5, 0.25) if kind == "dots" else (1, 1)
        upright = lines(0, pitch_mm, width_mm) * lines(1, *along_mm)
        level = lines(1, pitch_mm, width_mm) * lines(0, *along_mm)
        return np.maximum(upright, level, out=upright)

    major = ruling(stationery.major, 5, stationery.major_width_mm)
    major *= np.float32(stationery.major_strength)
    if stationery.halftone:
        major = np.minimum(major * _screen(stationery, window_mm, size_px), 1)
    minor = ruling(stationery.minor, 1, stationery.minor_width_mm)
    minor *= np.float32(stationery.minor_strength)
    return np.maximum(major, minor, out=major)


def _screen(stationery: Stationery, window_mm: Box, size_px: tuple[int, int]) -> Coverage:
    """A line comes out dark where it falls on the screen's dots: some whole lines, and in dashes."""
    rng = np.random.default_rng(round(1e6 * stationery.halftone))
    width_mm, height_mm = np.subtract(window_mm[2:], window_mm[:2])

    def noise(across_mm: float, down_mm: float) -> Coverage:
        coarse = rng.standard_normal(
            (int(height_mm / down_mm) + 2, int(width_mm / across_mm) + 2), np.float32
        )
        return cv2.resize(coarse, size_px, interpolation=cv2.INTER_LINEAR)

    heavy = np.maximum(noise(60, 2.5), noise(2.5, 60)).clip(0)
    grain_mm = rng.uniform(0.2, 1.2)
    return (1 + stationery.halftone * heavy * (1.3 + 1.2 * noise(grain_mm, grain_mm))).clip(0)
