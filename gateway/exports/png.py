"""PNG pictures: the traces over the page they were read from, and the clean redrawn ECG."""

import io
from functools import cache

import cv2
import numpy as np
import PIL.Image
from PIL import ImageDraw, ImageFont

from gateway.exports import ecg_paper
from pipeline.interpretation import DISCLAIMER
from pipeline.overlay import draw_overlay
from pipeline.page import Image
from pipeline.recording import Recording
from pipeline.result import EcgResult

PX_PER_MM = 8
PAPER_DPI = PX_PER_MM * 25.4
_MARGIN_MM = 5
_OVERLAY_PIXELS = 6_000_000
_SUBPIXEL_BITS = 4
_INK = (20, 20, 20)
_WHITE_FINE_BOLD = ((255, 255, 255), (252, 222, 222), (242, 168, 168))
_INK_LEVELS = 16
_HEADING_LETTERS = 64
_HEADING_WIDTH = 0.8
"""The picture's width in letter heights; and the share of it to fill, since fonts differ in width."""


def overlay_png(result: EcgResult, heading: str = "") -> bytes | None:
    """A digital recording has no page, so it is drawn instead. None if there is nothing to show."""
    sheet = result.reading.sheet
    recording = result.reading.recording
    if sheet is None:
        return clean_png(recording, heading) if recording else None
    picture = draw_overlay(sheet)
    while picture.shape[0] * picture.shape[1] > _OVERLAY_PIXELS and min(picture.shape[:2]) > 1:
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    # With a palette there is a third of the bytes to compress, and the traces are as plain to see.
    return _png(_headed(PIL.Image.fromarray(picture), heading).quantize(method=PIL.Image.Quantize.FASTOCTREE))


def clean_png(recording: Recording, heading: str = "") -> bytes:
    """True to scale, and marked with its resolution so that it prints that way."""
    paper = draw_paper(recording, f"{ecg_paper.SCALE_TEXT}      {DISCLAIMER}")
    return _png(_headed(paper, heading), dpi=(PAPER_DPI, PAPER_DPI))


def draw_paper(recording: Recording, footer: str) -> PIL.Image.Image:
    """The grid, traces and lead names inside a white margin, as a palette image. Added leads stand below."""
    sheets = [_sheet(ecg_paper.arrange(recording), footer)]
    if recording.added_mv:
        sheets.append(_sheet(ecg_paper.arrange_added(recording), footer))
    picture = PIL.Image.fromarray(np.vstack(sheets))
    shades = np.linspace(_WHITE_FINE_BOLD, _INK, _INK_LEVELS, axis=1)
    picture.putpalette(shades.round().astype(np.uint8).tobytes())
    return picture


def _sheet(panels: list[ecg_paper.Panel], footer: str) -> Image:
    """The palette entry of each pixel."""
    grid = _grid()
    ink = np.zeros_like(grid)
    lines = [line for panel in panels for line in panel.lines] + ecg_paper.marks(panels)
    scaled = [
        np.round((line + _MARGIN_MM) * PX_PER_MM * 2**_SUBPIXEL_BITS).astype(np.int32) for line in lines
    ]
    cv2.polylines(ink, scaled, False, 255, 1, cv2.LINE_AA, _SUBPIXEL_BITS)
    # OpenCV's next width up is too heavy, so the thin line is widened by a fraction of a pixel.
    lettered = PIL.Image.fromarray(cv2.convertScaleAbs(cv2.GaussianBlur(ink, (3, 3), 0.6), alpha=1.6))
    for panel in panels:
        name = (panel.lead or "Unnamed lead") + ("" if panel.lines else "  not read")
        _write(lettered, name, panel.left_mm + 1.5, panel.baseline_mm - 11, 3.6)
    _write(lettered, footer, 0, ecg_paper.HEIGHT_MM + 3.8, 3)
    return grid + np.asarray(lettered) // (256 // _INK_LEVELS)


@cache
def font(size_mm: float) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(round(size_mm * PX_PER_MM))


def _headed(picture: PIL.Image.Image, heading: str) -> PIL.Image.Image:
    """With a band of text above it."""
    if not heading:
        return picture
    from gateway.exports.pdf.fonts import picture_font, wrapped

    size = max(10, picture.width // _HEADING_LETTERS)
    lines = wrapped(heading, size, _HEADING_WIDTH * picture.width)
    leading = round(1.4 * size)
    headed = PIL.Image.new("RGB", (picture.width, picture.height + (len(lines) + 1) * leading), "white")
    headed.paste(picture, (0, headed.height - picture.height))
    for number, line in enumerate(lines):
        text, face = picture_font(line, size)
        ImageDraw.Draw(headed).text((leading, (number + 0.6) * leading), text, _INK, face)
    return headed


def _write(ink: PIL.Image.Image, text: str, x_mm: float, baseline_mm: float, size_mm: float) -> None:
    place = (x_mm + _MARGIN_MM) * PX_PER_MM, (baseline_mm + _MARGIN_MM) * PX_PER_MM
    ImageDraw.Draw(ink).text(place, text, 255, font(size_mm), anchor="ls")


@cache
def _grid() -> Image:
    """The palette entry of each pixel before any ink."""
    margin, height, width = (mm * PX_PER_MM for mm in (_MARGIN_MM, ecg_paper.HEIGHT_MM, ecg_paper.WIDTH_MM))
    image = np.zeros((height + 2 * margin, width + 2 * margin), np.uint8)
    grid = image[margin : margin + height + 1, margin : margin + width + 1]
    for shade, step in enumerate((PX_PER_MM, 5 * PX_PER_MM), 1):
        grid[::step] = grid[:, ::step] = shade * _INK_LEVELS
    return image


def _png(picture: PIL.Image.Image, **options: object) -> bytes:
    content = io.BytesIO()
    picture.save(content, "PNG", compress_level=2, **options)
    return content.getvalue()
