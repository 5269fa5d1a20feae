"""The paths and pictures that a PDF page is made of. A cart's PDF holds its samples as paths."""

import ctypes
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw
from numpy.typing import NDArray

from pipeline.page import Stroke

Matrix = NDArray[np.float64]
"""Shape (3, 2): a point maps to (x, y, 1) @ matrix."""

_MAX_FORM_DEPTH = 32
# Far more than an ECG has. Such a page is read as a picture, in bounded memory.
_MAX_POINTS = 1_000_000
# No page is this large. A path that reaches so far is no trace, and would overflow what is made of it.
_FARTHEST_PX = 1e6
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
        is_near = np.logical_and.reduceat((np.abs(points) < _FARTHEST_PX).all(axis=1), self.starts).tolist()
        subpaths = zip(bounds, bounds[1:], self.pens, scales, is_near, strict=False)
        return tuple(
            Stroke(points[start:end], colour, width * scale)
            for start, end, (colour, width), scale, near in subpaths
            if end - start > 1 and near and math.isfinite(width * scale)
        )


def page_content(page: pdfium.PdfPage) -> PageContent:
    collector, handle = _Collector(), page.raw
    objects = (raw.FPDFPage_GetObject(handle, index) for index in range(raw.FPDFPage_CountObjects(handle)))
    collector.collect(objects, pdfium.PdfMatrix(), 0)
    content = collector.content
    return content if content.point_count <= _MAX_POINTS else PageContent(content.pictures)


class _Collector:
    """Some carts draw each segment as a path of its own, so the values that PDFium fills in are made once."""

    def __init__(self) -> None:
        self.content = PageContent()
        self._matrix = raw.FS_MATRIX()
        self._x, self._y, self._width = ctypes.c_float(), ctypes.c_float(), ctypes.c_float()
        self._filled, self._stroked = ctypes.c_int(), ctypes.c_int()
        self._rgba = [ctypes.c_uint() for _ in range(4)]
        self._point_out = ctypes.byref(self._x), ctypes.byref(self._y)
        self._mode_out = ctypes.byref(self._filled), ctypes.byref(self._stroked)
        self._rgba_out = [ctypes.byref(part) for part in self._rgba]

    def collect(self, objects: Iterable[Any], outer: pdfium.PdfMatrix, depth: int) -> None:
        own = self._matrix
        for item in objects:
            kind = raw.FPDFPageObj_GetType(item)
            if kind == raw.FPDF_PAGEOBJ_TEXT or not raw.FPDFPageObj_GetMatrix(item, own):
                continue
            placement = own.a, own.b, own.c, own.d, own.e, own.f
            if depth:
                placement = pdfium.PdfMatrix(*placement).multiply(outer).get()
            if kind == raw.FPDF_PAGEOBJ_PATH:
                self._add_path(item, placement)
            elif kind == raw.FPDF_PAGEOBJ_IMAGE:
                self._add_picture(item, placement)
            elif kind == raw.FPDF_PAGEOBJ_FORM and depth < _MAX_FORM_DEPTH:
                inner = (
                    raw.FPDFFormObj_GetObject(item, i) for i in range(raw.FPDFFormObj_CountObjects(item))
                )
                self.collect(inner, pdfium.PdfMatrix(*placement), depth + 1)

    def _add_picture(self, item: Any, placement: tuple[float, ...]) -> None:
        width, height = ctypes.c_uint(), ctypes.c_uint()
        a, b, c, d, _, _ = placement
        area_pt = abs(a * d - b * c)
        if raw.FPDFImageObj_GetImagePixelSize(item, width, height) and area_pt:
            density = max(width.value / math.hypot(a, b), height.value / math.hypot(c, d))
            self.content.pictures.append(Picture(width.value, height.value, area_pt, density))

    def _pen(self, path: Any) -> tuple[tuple[int, int, int], float] | None:
        """Colour and width, or None for a path that is only filled or is invisible."""
        if not raw.FPDFPath_GetDrawMode(path, *self._mode_out) or not self._stroked.value:
            return None
        raw.FPDFPageObj_GetStrokeWidth(path, self._width)
        if not raw.FPDFPageObj_GetStrokeColor(path, *self._rgba_out):
            return (0, 0, 0), self._width.value
        red, green, blue, alpha = self._rgba
        return ((red.value, green.value, blue.value), self._width.value) if alpha.value else None

    def _add_path(self, path: Any, placement: tuple[float, ...]) -> None:
        content, x, y, (x_out, y_out) = self.content, self._x, self._y, self._point_out
        coordinates, pen = content.coordinates, self._pen(path)
        if pen is None or len(coordinates) > 2 * _MAX_POINTS:
            return
        controls: list[tuple[float, float]] = []
        # PDFium ends a closed subpath with its first point, so closing needs no care here.
        for index in range(min(raw.FPDFPath_CountSegments(path), _MAX_POINTS + 1)):
            segment = raw.FPDFPath_GetPathSegment(path, index)
            raw.FPDFPathSegment_GetPoint(segment, x_out, y_out)
            kind = raw.FPDFPathSegment_GetType(segment) if index else raw.FPDF_SEGMENT_MOVETO
            if kind == raw.FPDF_SEGMENT_MOVETO:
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
