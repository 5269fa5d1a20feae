"""The report's page. Places are in millimetres from its top left corner."""

from reportlab.lib.colors import Color, HexColor
from reportlab.lib.pagesizes import A4, landscape
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import ecg_paper
from gateway.exports.pdf.fonts import draw_text, fitted

PAGE_SIZE = landscape(A4)
LEFT, RIGHT = 16, 16 + ecg_paper.WIDTH_MM
BODY_TOP, BODY_BOTTOM = 33, 74
INK, FAINT_INK = HexColor("#16181d"), HexColor("#5b6270")
RED, AMBER = HexColor("#b3141c"), HexColor("#8a5200")
BY_HAND = HexColor("#0b57d0")
"""For the intervals and the stretches of trace that a person has set."""


def from_top(y_mm: float) -> float:
    return PAGE_SIZE[1] - y_mm * mm


def draw_line(
    canvas: Canvas, text: str, x: float, y: float, size: float, room: float, colour: Color, bold: bool = False
) -> None:
    """One line of text that stays within `room`."""
    text, size = fitted(text, size, room * mm, bold=bold)
    draw_text(canvas, text, x * mm, from_top(y), size, colour, bold=bold)
