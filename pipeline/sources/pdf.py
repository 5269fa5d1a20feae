"""PDF pages, rendered by PDFium. PDFium is not thread-safe: use it from one thread of a process."""

import ctypes
import math
import mmap
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.page import Image, Page
from pipeline.sources.pdf_content import Matrix, PageContent, page_content
from pipeline.sources.pdf_words import page_words
from pipeline.sources.raster import WORKING_PIXELS, reduction
from pipeline.sources.refusals import CUT_OFF, check_pixels, chosen_pages, refusing_damage

DRAWING_DPI = 200
_POINTS_PER_INCH = 72
# Shares of the page: pictures that cover the first are a scan, and one under the second is a logo.
_SCAN_COVER = 0.2
_LOGO_COVER = 0.02
# More points than a frame or a stamp has: the traces are drawn, and any picture is their background.
_DRAWN_ECG_POINTS = 2000


def read(source: Path | bytes, limits: Limits, pages: Sequence[int] | None) -> Iterator[Page]:
    with refusing_damage():
        document = _open(source)
    with closing(document):
        for number in chosen_pages(len(document), limits, pages):
            yield _page(document, number, limits)


def is_complete(data: bytes, limits: Limits) -> bool:
    return b"%%EOF" in data[-1024:]


def _open(source: Path | bytes) -> pdfium.PdfDocument:
    if isinstance(source, bytes):
        _check_whole(source)
    else:
        with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            _check_whole(content)
    try:
        document = pdfium.PdfDocument(source)
    except pdfium.PdfiumError as error:
        if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
            raise UnreadableError(
                "The PDF is password-protected. Save it without a password and send it again."
            ) from error
        raise
    return document


def _check_whole(content: bytes | mmap.mmap) -> None:
    """PDFium would repair a cut-off file in silence, and show what is left of it."""
    end = content.rfind(b"%%EOF", 0)
    if end < 0 or content.find(b" obj", end) >= 0:
        raise UnreadableError(CUT_OFF)


def _page(document: pdfium.PdfDocument, number: int, limits: Limits) -> Page:
    with refusing_damage(), closing(document[number - 1]) as page:
        content = page_content(page)
        for picture in content.pictures:
            check_pixels(picture.width_px, picture.height_px, limits)
        width_pt, height_pt = page.get_size()
        scale = _px_per_point(content, width_pt, height_pt)
        width, height = max(1, round(width_pt * scale)), max(1, round(height_pt * scale))
        to_px = _page_to_pixels(page, width, height)
        dpi = round(width / width_pt * _POINTS_PER_INCH, 2)
        return Page(
            _render(page, width, height), number, dpi, content.strokes(to_px), page_words(page, to_px)
        )


def _px_per_point(content: PageContent, width_pt: float, height_pt: float) -> float:
    """A scan is rendered at its own resolution, so that it is not resampled."""
    area = width_pt * height_pt
    parts = [picture for picture in content.pictures if picture.area_pt >= _LOGO_COVER * area]
    scale = DRAWING_DPI / _POINTS_PER_INCH
    if sum(picture.area_pt for picture in parts) >= _SCAN_COVER * area:
        own = max(picture.px_per_point for picture in parts)
        scale = max(own, scale) if content.point_count > _DRAWN_ECG_POINTS else own
        scale /= reduction(math.ceil(width_pt * scale), math.ceil(height_pt * scale))
    return min(scale, math.sqrt(WORKING_PIXELS / area))


def _render(page: pdfium.PdfPage, width: int, height: int) -> Image:
    image = np.full((height, width, 3), 255, np.uint8)
    bitmap = raw.FPDFBitmap_CreateEx(width, height, raw.FPDFBitmap_BGR, image.ctypes.data, width * 3)
    if not bitmap:
        raise UnreadableError(CUT_OFF)
    flags = raw.FPDF_ANNOT | raw.FPDF_REVERSE_BYTE_ORDER | raw.FPDF_RENDER_LIMITEDIMAGECACHE
    raw.FPDF_RenderPageBitmap(bitmap, page, 0, 0, width, height, 0, flags)
    raw.FPDFBitmap_Destroy(bitmap)
    return image


def _page_to_pixels(page: pdfium.PdfPage, width: int, height: int) -> Matrix:
    """Asks PDFium where three corners lie, which takes in the page's rotation and crop box."""
    corners_px = [(0, 0), (width, 0), (0, height)]
    corners_pt = []
    x, y = ctypes.c_double(), ctypes.c_double()
    for corner in corners_px:
        raw.FPDF_DeviceToPage(page, 0, 0, width, height, 0, *corner, x, y)
        corners_pt.append((x.value, y.value, 1))
    return np.linalg.solve(corners_pt, np.array(corners_px) - 0.5)
