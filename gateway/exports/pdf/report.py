"""The one-page PDF report."""

import io

from reportlab import rl_config
from reportlab.lib.colors import Color, HexColor, white
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import ecg_paper, wording
from gateway.exports.dicom.common import PRODUCT
from gateway.exports.pdf.ecg_grid import draw_ecg
from gateway.exports.pdf.findings_table import draw_findings
from gateway.exports.pdf.fonts import text_width, wrapped
from gateway.exports.pdf.page import (
    BODY_TOP,
    FAINT_INK,
    INK,
    LEFT,
    PAGE_SIZE,
    RED,
    RIGHT,
    draw_line,
    from_top,
)
from gateway.exports.result_json import printable, result_document
from gateway.exports.wording import Confirmation
from gateway.subject import Subject
from pipeline.interpretation import DISCLAIMER
from pipeline.result import EcgResult

# Binary streams are a fifth smaller, which lets most reports fit one 64 KB HL7 field.
rl_config.useA85 = 0

_BANNER_LEFT, _PAPER_TOP = 171, 77
_RULE = HexColor("#cfd3da")
# The size of the headline, and how far down each of its lines stands.
_HEADLINE_SETTINGS = (
    (13, (19.4,)),
    (11, (19.2,)),
    (9, (17.3, 20.7)),
    (7.5, (17.4, 20.5)),
    (6.5, (16.2, 18.6, 21)),
)
_BANNER_COLOURS = {
    "critical": (RED, white),
    "abnormal": (HexColor("#ffe6b8"), INK),
    "needs_review": (HexColor("#dce8fa"), INK),
    "routine": (HexColor("#eceef1"), INK),
}
_MEASUREMENT_ROWS = (
    ("Heart rate", ("heart_rate_bpm",), "/min"),
    ("RR", ("rr_ms",), "ms"),
    ("PR", ("pr_ms",), "ms"),
    ("QRS", ("qrs_ms",), "ms"),
    ("QT", ("qt_ms",), "ms"),
    ("QTc Bazett", ("qtc_ms",), "ms"),
    ("QTc Fridericia", ("qtc_fridericia_ms",), "ms"),
    ("P, QRS, T axis", ("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), "°"),
)


def report_pdf(result: EcgResult, subject: Subject, *, confirmation: Confirmation | None = None) -> bytes:
    """A4, true to scale when printed at 100 %. The same arguments give the same bytes."""
    content = io.BytesIO()
    canvas = Canvas(content, PAGE_SIZE, pageCompression=1, invariant=1)
    canvas.setTitle("ECG triage report")
    canvas.setAuthor(PRODUCT)
    canvas.setCreator(PRODUCT)
    canvas.setSubject(DISCLAIMER)
    canvas.setViewerPreference("PrintScaling", "None")
    _draw_identity(canvas, result, subject)
    _draw_banner(canvas, result, subject, confirmation)
    canvas.setStrokeColor(_RULE)
    canvas.setLineWidth(0.5)
    canvas.line(LEFT * mm, from_top(BODY_TOP - 4), RIGHT * mm, from_top(BODY_TOP - 4))
    recording = result.reading.recording
    footer = ""
    if recording is None:
        _draw_refusal(canvas, result, confirmation)
    else:
        _draw_measurements(canvas, result)
        comment = confirmation.comment if confirmation else ""
        draw_findings(canvas, result.interpretation, wording.caveats(result.reading, subject), comment)
        marked = draw_ecg(canvas, recording, result.interpretation, LEFT * mm, from_top(_PAPER_TOP))
        scale = f"{ecg_paper.SPEED_MM_S} mm/s, {ecg_paper.GAIN_MM_MV} mm/mV"
        footer = f"Drawn at {scale}. {wording.origin(result.reading)}"
        if marked:
            footer += " Shaded leads decided a finding or show a danger."
    draw_line(canvas, footer, LEFT, 202, 7, 195, FAINT_INK)
    draw_line(canvas, DISCLAIMER, RIGHT - text_width(DISCLAIMER, 7) / mm, 202, 7, 70, FAINT_INK)
    canvas.save()
    return content.getvalue()


def _draw_identity(canvas: Canvas, result: EcgResult, subject: Subject) -> None:
    patient, recording = subject.patient, result.reading.recording
    moment, is_scan_time = wording.ecg_time(result, subject)
    age = recording.age_years if recording else None
    who = {
        "File": patient is None and printable(result.source),
        "ID": patient and wording.identifier(patient),
        "Born": patient and patient.birth_date,
        "Age": age is not None and f"{int(age)}",
        "Sex": (patient and patient.sex) or (recording and recording.sex),
    }
    order = {
        "Scanned" if is_scan_time else "Recorded": moment and wording.clock_time(moment),
        "Accession": subject.accession,
        "Visit": subject.visit_number,
        "Ordered by": subject.ordering_provider.replace("^", " "),
    }
    name = (patient.display_name or "Name not known") if patient else "Patient not identified"
    room = _BANNER_LEFT - LEFT - 4
    draw_line(canvas, name, LEFT, 15, 15, room, INK, bold=True)
    for facts, y, size, colour in ((who, 21, 9.5, INK), (order, 25.7, 8, FAINT_INK)):
        text = "  ·  ".join(f"{label} {value}" for label, value in facts.items() if value)
        draw_line(canvas, text, LEFT, y, size, room, colour)


def _draw_banner(
    canvas: Canvas, result: EcgResult, subject: Subject, confirmation: Confirmation | None
) -> None:
    priority = result.interpretation.priority
    # Red calls for action now, which an archive's page does not.
    background, ink = _BANNER_COLOURS[
        "abnormal" if subject.is_archive and priority == "critical" else priority
    ]
    width = RIGHT - _BANNER_LEFT
    canvas.setFillColor(background)
    canvas.roundRect(_BANNER_LEFT * mm, from_top(26.5), width * mm, 17.5 * mm, 1.5 * mm, stroke=0, fill=1)
    left, room = _BANNER_LEFT + 4, width - 8
    draw_line(canvas, wording.PRIORITY_TITLES[priority].upper(), left, 13.4, 8, room, ink, bold=True)
    _draw_headline(canvas, wording.headline(result, subject), left, room, ink)
    draw_line(canvas, wording.standing(confirmation), left, 24.4, 7.5, room, ink)


def _draw_headline(canvas: Canvas, text: str, left: float, room: float, ink: Color) -> None:
    for size, places in _HEADLINE_SETTINGS:
        lines = wrapped(text, size, room * mm, bold=True, between=r"(?<=;) ")
        if len(lines) <= len(places):
            break
    lines[len(places) - 1 :] = [" ".join(lines[len(places) - 1 :])]
    for line, y in zip(lines, places, strict=False):
        draw_line(canvas, line, left, y, size, room, ink, bold=True)


def _draw_measurements(canvas: Canvas, result: EcgResult) -> None:
    values = result_document(result)["measurements"]
    for index, (title, names, unit) in enumerate(_MEASUREMENT_ROWS):
        y = BODY_TOP + 1 + index * 5
        text = " / ".join("\N{EN DASH}" if values[name] is None else str(values[name]) for name in names)
        draw_line(canvas, title, LEFT, y, 8.5, 22, FAINT_INK)
        draw_line(canvas, text, LEFT + 45 - text_width(text, 8.5, bold=True) / mm, y, 8.5, 30, INK, bold=True)
        draw_line(canvas, unit, LEFT + 46, y, 7.5, 9, FAINT_INK)


def _draw_refusal(canvas: Canvas, result: EcgResult, confirmation: Confirmation | None) -> None:
    draw_line(canvas, "This ECG was not interpreted", LEFT, 48, 20, ecg_paper.WIDTH_MM, INK, bold=True)
    paragraphs = [
        result.reading.reason or "",
        "Nothing has been ruled out. A clinician must read the original.",
    ]
    if confirmation and confirmation.comment:
        paragraphs.append(f"Comment: {confirmation.comment[:2000]}")
    y = 60.0
    for paragraph in paragraphs:
        for line in wrapped(paragraph, 12, 200 * mm):
            draw_line(canvas, line, LEFT, y, 12, 200, INK)
            y += 5.5
        y += 3
