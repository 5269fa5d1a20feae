"""The paper that the ECG was read from, as a picture in the report."""

import io

import cv2
from reportlab.lib.units import mm
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from gateway.exports.pdf.page import LEFT, RIGHT, from_top
from pipeline.page import Image

# About 160 dpi on an A4 page: the cart's small print stays legible, and a report still fits a message.
_LONGEST_SIDE_PX = 1800
_JPEG_QUALITY = 45


def draw_paper(canvas: Canvas, image: Image, top: float, bottom: float) -> None:
    """As large as fits between these heights."""
    shrink = _LONGEST_SIDE_PX / max(image.shape[:2])
    small = (
        cv2.resize(image, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA) if shrink < 1 else image
    )
    settings = (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
    jpeg = cv2.imencode(".jpg", cv2.cvtColor(small, cv2.COLOR_RGB2BGR), settings)[1]
    canvas.drawImage(
        ImageReader(io.BytesIO(jpeg.tobytes())),
        LEFT * mm,
        from_top(bottom),
        (RIGHT - LEFT) * mm,
        (bottom - top) * mm,
        preserveAspectRatio=True,
        anchor="n",
    )
