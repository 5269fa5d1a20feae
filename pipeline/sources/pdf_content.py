"""The paths, pictures and text that a PDF page is made of. A cart's PDF holds its samples as paths."""

import ctypes
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw
from numpy.typing import NDArray

from pipeline.page import Stroke, Word

Matrix = NDArray[np.float64]
"""Shape (3, 2): a point maps to (x, y, 1) @ matrix."""

_MAX_FORM_DEPTH = 32
_CURVE_STEPS = 8
_BEZIER_WEIGHTS = [
    ((1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3)
    for t in (step / _CURVE_STEPS for step in range(1, _CURVE_STEPS + 1))
]


@dataclass(frozen=True)
class Picture:
    width_px: int
    height_px: int
    area_pt: float
    px_per_point: float


@dataclass
class PageContent:
    """Points of all subpaths lie in one list, so that NumPy is called once and not for each path."""

    pictures: list[Picture] = field(default_factory=list)
    coordinates: list[float] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    placements: list[tuple[float, ...]] = field(default_factory=list)
    pens: list[tuple[tuple[int, int, int], float]] = field(default_factory=list)

    @property
    def point_count(self) -> int:
        return len(self.coordinates) // 2

    def strokes(self, to_px: Matrix) -> tuple[Stroke, ...]:
        if not self.starts:
            return ()
        bounds = [*self.starts, self.point_count]
        matrices = np.reshape(self.placements, (-1, 3, 2)) @ to_px[:2]
        matrices[:, 2] += to_px[2]
        scales = np.sqrt(np.abs(np.linalg.det(matrices[:, :2]))).tolist()
        each = np.repeat(matrices, np.diff(bounds), axis=0)
        points = np.reshape(self.coordinates, (-1, 2))
        points = (points[:, :1] * each[:, 0] + points[:, 1:] * each[:, 1] + each[:, 2]).astype(np.float32)
        return tuple(
            Stroke(points[start:end], colour, width * scale)
            for start, end, (colour, width), scale in zip(bounds, bounds[1:], self.pens, scales, strict=False)
            if end - start > 1
        )


def page_content(page: pdfium.PdfPage) -> PageContent:
    content = PageContent()
    handle = page.raw
    objects = (raw.FPDFPage_GetObject(handle, index) for index in range(raw.FPDFPage_CountObjects(handle)))
    _collect(objects, pdfium.PdfMatrix(), content, 0)
    return content


def _collect(objects: Iterable[Any], outer: pdfium.PdfMatrix, content: PageContent, depth: int) -> None:
    own = raw.FS_MATRIX()
    for item in objects:
        kind = raw.FPDFPageObj_GetType(item)
        if kind == raw.FPDF_PAGEOBJ_TEXT or not raw.FPDFPageObj_GetMatrix(item, own):
            continue
        placement = pdfium.PdfMatrix.from_raw(own)
        if depth:
            placement = placement.multiply(outer)
        if kind == raw.FPDF_PAGEOBJ_PATH:
            _add_path(item, placement.get(), content)
        elif kind == raw.FPDF_PAGEOBJ_IMAGE:
            _add_picture(item, placement, content)
        elif kind == raw.FPDF_PAGEOBJ_FORM and depth < _MAX_FORM_DEPTH:
            count = raw.FPDFFormObj_CountObjects(item)
            _collect(
                [raw.FPDFFormObj_GetObject(item, i) for i in range(count)], placement, content, depth + 1
            )


def _add_picture(item: Any, placement: pdfium.PdfMatrix, content: PageContent) -> None:
    width, height = ctypes.c_uint(), ctypes.c_uint()
    a, b, c, d, _, _ = placement.get()
    area_pt = abs(a * d - b * c)
    if raw.FPDFImageObj_GetImagePixelSize(item, width, height) and area_pt:
        density = max(width.value / math.hypot(a, b), height.value / math.hypot(c, d))
        content.pictures.append(Picture(width.value, height.value, area_pt, density))


def _pen(path: Any) -> tuple[tuple[int, int, int], float] | None:
    """Colour and width, or None for a path that is only filled or is invisible."""
    fill, stroked, width = ctypes.c_int(), ctypes.c_int(), ctypes.c_float()
    if not raw.FPDFPath_GetDrawMode(path, fill, stroked) or not stroked.value:
        return None
    red, green, blue, alpha = ctypes.c_uint(), ctypes.c_uint(), ctypes.c_uint(), ctypes.c_uint(255)
    raw.FPDFPageObj_GetStrokeColor(path, red, green, blue, alpha)
    raw.FPDFPageObj_GetStrokeWidth(path, width)
    return ((red.value, green.value, blue.value), width.value) if alpha.value else None


def _add_path(path: Any, placement: tuple[float, ...], content: PageContent) -> None:
    pen = _pen(path)
    if pen is None:
        return
    coordinates = content.coordinates
    x, y = ctypes.c_float(), ctypes.c_float()
    x_out, y_out = ctypes.byref(x), ctypes.byref(y)
    controls: list[tuple[float, float]] = []
    # PDFium ends a closed subpath with its first point, so closing needs no care here.
    for index in range(raw.FPDFPath_CountSegments(path)):
        segment = raw.FPDFPath_GetPathSegment(path, index)
        raw.FPDFPathSegment_GetPoint(segment, x_out, y_out)
        kind = raw.FPDFPathSegment_GetType(segment)
        if kind == raw.FPDF_SEGMENT_MOVETO or index == 0:
            content.starts.append(len(coordinates) // 2)
            content.placements.append(placement)
            content.pens.append(pen)
        elif kind == raw.FPDF_SEGMENT_BEZIERTO:
            controls.append((x.value, y.value))
            if len(controls) == 3:
                coordinates += _flattened((coordinates[-2], coordinates[-1]), *controls)
                controls.clear()
            continue
        coordinates += (x.value, y.value)


def _flattened(*corners: tuple[float, float]) -> list[float]:
    p, q, r, s = corners
    return [a * p[i] + b * q[i] + c * r[i] + d * s[i] for a, b, c, d in _BEZIER_WEIGHTS for i in (0, 1)]


def page_words(page: pdfium.PdfPage, to_px: Matrix) -> tuple[Word, ...]:
    text_page = page.get_textpage()
    words: list[list[tuple[str, tuple[float, ...]]]] = [[]]
    for index in range(text_page.count_chars()):
        character = chr(min(raw.FPDFText_GetUnicode(text_page, index), 0x10FFFF))
        if character.isspace() or not character.isprintable():
            words.append([])
            continue
        box = text_page.get_charbox(index)
        if words[-1] and _far_apart(words[-1][-1][1], box):
            words.append([])
        words[-1].append((character, box))
    text_page.close()
    return tuple(_word(characters, to_px) for characters in words if characters)


def _far_apart(first: tuple[float, ...], second: tuple[float, ...]) -> bool:
    """PDFium runs separate labels together when the page is turned."""
    size = max(max(box[2] - box[0], box[3] - box[1]) for box in (first, second))
    gap = max(second[0] - first[2], first[0] - second[2], second[1] - first[3], first[1] - second[3])
    return gap > 1.5 * size


def _word(characters: list[tuple[str, tuple[float, ...]]], to_px: Matrix) -> Word:
    corners = np.reshape([box for _, box in characters], (-1, 2)) @ to_px[:2] + to_px[2]
    (left, top), (right, bottom) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    return Word("".join(character for character, _ in characters), (left, top, right, bottom))
