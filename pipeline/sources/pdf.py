"""PDF pages, rendered by PDFium. PDFium is not thread-safe: use it from one thread of a process."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.page import Image, Page
from pipeline.sources.pdf_content import Matrix, PageContent, page_content
from pipeline.sources.pdf_documents import documents_in
from pipeline.sources.pdf_words import page_words
from pipeline.sources.raster import WORKING_PIXELS, reduction
from pipeline.sources.refusals import CUT_OFF, MORE_FOLLOWS, check_pixels, chosen_pages, refusing_damage

DRAWING_DPI = 200
_POINTS_PER_INCH = 72
# Shares of the page: pictures that cover the first are a scan, and one under the second is a logo.
_SCAN_COVER = 0.2
_LOGO_COVER = 0.02
# More points than a frame or a stamp has: the traces are drawn, and any picture is their background.
_DRAWN_ECG_POINTS = 2000
_DATA_SUFFIXES = (".xml", ".txt", ".json", ".csv", ".joboptions")


def read(source: Path | bytes, limits: Limits, pages: Sequence[int] | None) -> Iterator[Page]:
    """Documents that were joined end to end count as one, with their pages in order."""
    with ExitStack() as stack:
        with refusing_damage():
            parts, more_follows = documents_in(source, limits)
            documents = [stack.enter_context(closing(_open(part))) for part in parts]
        numbers = chosen_pages(sum(map(len, documents)), limits, pages)
        places = [(document, index) for document in documents for index in range(len(document))]
        for number in numbers:
            yield _page(*places[number - 1], number, limits)
        if pages is None and more_follows:
            raise UnreadableError(MORE_FOLLOWS)
        if pages is None and any(map(_has_attached_scan, documents)):
            raise UnreadableError("The PDF has files attached, which were not read. Send each by itself.")


def is_complete(data: bytes, limits: Limits) -> bool:
    return b"%%EOF" in data[-1024:]


def _open(source: Path | bytes) -> pdfium.PdfDocument:
    try:
        document = pdfium.PdfDocument(source)
    except pdfium.PdfiumError as error:
        if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
            raise UnreadableError(
                "The PDF is password-protected. Save it without a password and send it again."
            ) from error
        raise
    return document


def _has_attached_scan(document: pdfium.PdfDocument) -> bool:
    """By name, so that nothing is inflated. A cart may attach its own XML of the ECG that the page shows."""
    with refusing_damage():
        names = [document.get_attachment(index).get_name() for index in range(document.count_attachments())]
    return any(not name.lower().endswith(_DATA_SUFFIXES) for name in names)


def _page(document: pdfium.PdfDocument, index: int, number: int, limits: Limits) -> Page:
    with refusing_damage(), closing(document[index]) as page:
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
