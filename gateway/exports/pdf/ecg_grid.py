"""The ECG paper of the report: grid, traces and the marks on the deciding leads."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from reportlab.lib.colors import Color, HexColor, white
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import ecg_paper
from gateway.exports.pdf.fonts import draw_text, fitted, text_width
from gateway.exports.pdf.page import BY_HAND, FAINT_INK, INK
from gateway.exports.wording import is_open_danger
from pipeline.interpretation import Interpretation
from pipeline.millimetres import in_mm
from pipeline.priority import Priority
from pipeline.recording import LEADS, RATE_HZ
from pipeline.result import HandEdit
from pipeline.vocabulary import FINDINGS, term

_FINE_GRID = HexColor("#f9dede")
_BOLD_GRID = HexColor("#eeaaaa")
_MARKED = HexColor("#fff6d6")
_UNITS_PER_MM = 40
_TOLERANCE_MM = 0.05


def draw_ecg(
    canvas: Canvas,
    panels: list[ecg_paper.Panel],
    interpretation: Interpretation,
    left: float,
    top: float,
    edits: Sequence[HandEdit] = (),
) -> bool:
    """Draws with the grid's top left corner at that point. Returns whether any lead is marked."""
    tags = [_tags(panel.lead, interpretation) if index < 12 else "" for index, panel in enumerate(panels)]
    canvas.saveState()
    canvas.translate(left, top)
    canvas.setFillColor(_MARKED)
    for panel, tag in zip(panels, tags, strict=True):
        if tag:
            width = panel.right_mm - panel.left_mm
            bottom = panel.baseline_mm + 13
            canvas.rect(panel.left_mm * mm, -bottom * mm, width * mm, ecg_paper.ROW_MM * mm, stroke=0, fill=1)
    for step, colour, width_mm in ((1, _FINE_GRID, 0.08), (5, _BOLD_GRID, 0.16)):
        across = [
            np.array([(0, y), (ecg_paper.WIDTH_MM, y)]) for y in range(0, ecg_paper.HEIGHT_MM + 1, step)
        ]
        down = [np.array([(x, 0), (x, ecg_paper.HEIGHT_MM)]) for x in range(0, ecg_paper.WIDTH_MM + 1, step)]
        _stroke(canvas, across + down, colour, width_mm)
    traces = [_simplified(line) for panel in panels for line in panel.lines]
    _stroke(canvas, traces + ecg_paper.marks(panels), INK, 0.24)
    if edits:
        _stroke(canvas, [line for panel in panels for line in _redrawn(panel, edits)], BY_HAND, 0.5)
    for panel, tag in zip(panels, tags, strict=True):
        _label(canvas, panel, tag)
    canvas.restoreState()
    return any(tags)


def _tags(lead: str | None, interpretation: Interpretation) -> str:
    """Which findings this lead decided, a borderline ST level too, and the worst danger that it shows."""
    tags = []
    for name, known in FINDINGS.items():
        finding = interpretation.findings[name]
        borderline = name == "stemi" and finding.state == "indeterminate"
        if lead and lead in finding.leads and (finding.state == "present" or borderline):
            level = interpretation.measurements.st_j_mv.get(lead) if name == "stemi" else None
            tags.append(known.tag if level is None else f"J {in_mm(level):+.1f} mm")
    dangers = [
        term(each.code).title
        for each in interpretation.statements
        if (each.priority == Priority.CRITICAL or is_open_danger(each))
        and lead in each.leads
        and len(each.leads) < len(LEADS)
    ]
    return ", ".join(tags + dangers[:1])


def _redrawn(panel: ecg_paper.Panel, edits: Sequence[HandEdit]) -> Iterator[ecg_paper.Line]:
    for line in panel.lines:
        seconds = panel.start_s + (line[:, 0] - panel.left_mm) / ecg_paper.SPEED_MM_S
        for edit in (each for each in edits if each.lead == panel.lead):
            # With the point on either side, so that a single moved sample shows too.
            stretch = line[(seconds > edit.start_s - 1.5 / RATE_HZ) & (seconds < edit.end_s + 0.5 / RATE_HZ)]
            if len(stretch) > 1:
                yield stretch


def _label(canvas: Canvas, panel: ecg_paper.Panel, tag: str) -> None:
    x = (panel.left_mm + 1.5) * mm
    y = -(panel.baseline_mm - 12.5) * mm
    name = panel.lead or "Unnamed lead"
    name_width = text_width(name, 9, bold=True)
    if tag:
        canvas.setFillColor(INK)
        canvas.roundRect(x - 2, y - 2.5, name_width + 4, 11.5, 2, stroke=0, fill=1)
    draw_text(canvas, name, x, y, 9, white if tag else INK, bold=True)
    if tag or not panel.lines:
        room = (panel.right_mm - panel.left_mm - 4) * mm - name_width
        text, size = fitted(tag if panel.lines else "not read", 7.5, room)
        draw_text(canvas, text, x + name_width + 5, y, size, INK)
    if panel.lines:
        draw_text(canvas, f"{panel.start_s:.1f} s", x, -(panel.baseline_mm + 12) * mm, 5.5, FAINT_INK)


def _simplified(line: ecg_paper.Line) -> ecg_paper.Line:
    return cv2.approxPolyDP(line.astype(np.float32), _TOLERANCE_MM, False)[:, 0]


def _stroke(canvas: Canvas, lines: list[ecg_paper.Line], colour: Color, width_mm: float) -> None:
    """Writes whole numbers straight into the page, which is far smaller and quicker than path objects."""
    canvas.saveState()
    canvas.scale(mm / _UNITS_PER_MM, -mm / _UNITS_PER_MM)
    # A trace may run a little over the edge of the grid, but not into the text.
    bounds_mm = (-2, -2, ecg_paper.WIDTH_MM + 4, ecg_paper.HEIGHT_MM + 4)
    canvas.addLiteral(" ".join(str(value * _UNITS_PER_MM) for value in bounds_mm) + " re W n")
    canvas.setStrokeColor(colour)
    canvas.setLineWidth(width_mm * _UNITS_PER_MM)
    canvas.setLineJoin(1)
    for line in lines:
        numbers = np.round(line * _UNITS_PER_MM).astype(int).ravel().tolist()
        canvas.addLiteral(("%d %d m" + " %d %d l" * (len(line) - 1) + " S") % tuple(numbers))
    canvas.restoreState()
