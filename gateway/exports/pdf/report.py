"""The one-page PDF report."""

import io
from dataclasses import dataclass

from reportlab import rl_config
from reportlab.lib.colors import Color, HexColor, white
from reportlab.lib.pagesizes import A4, landscape
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import ecg_paper, wording
from gateway.exports.dicom.common import PRODUCT
from gateway.exports.pdf.ecg_grid import FAINT_INK, INK, draw_ecg
from gateway.exports.pdf.fonts import draw_text, fitted, text_width, wrapped
from gateway.exports.result_json import printable, result_document
from gateway.exports.wording import Confirmation
from gateway.subject import Subject
from pipeline.interpretation import DISCLAIMER
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS

# Binary streams are a fifth smaller, which lets most reports fit one 64 KB HL7 field.
rl_config.useA85 = 0

_PAGE_WIDTH, _PAGE_HEIGHT = landscape(A4)
# Millimetres from the top left corner of the page.
_LEFT, _RIGHT = 16, 16 + ecg_paper.WIDTH_MM
_BANNER_LEFT, _FINDINGS_LEFT, _EVIDENCE_LEFT = 171, 78, 152
_BODY_TOP, _BODY_BOTTOM, _PAPER_TOP = 33, 74, 77
_RED, _AMBER, _RULE = HexColor("#b3141c"), HexColor("#8a5200"), HexColor("#cfd3da")
_BANNER_COLOURS = {
    "critical": (_RED, white),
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


@dataclass(frozen=True)
class _Row:
    """A finding, or with an empty `state` a note that takes the state's room too."""

    title: str
    state: str
    text: str
    colour: Color
    bold: bool = False


def report_pdf(result: EcgResult, subject: Subject, *, confirmation: Confirmation | None = None) -> bytes:
    """A4, true to scale when printed at 100 %. The same arguments give the same bytes."""
    content = io.BytesIO()
    canvas = Canvas(content, (_PAGE_WIDTH, _PAGE_HEIGHT), pageCompression=1, invariant=1)
    canvas.setTitle("ECG triage report")
    canvas.setAuthor(PRODUCT)
    canvas.setCreator(PRODUCT)
    canvas.setSubject(DISCLAIMER)
    canvas.setViewerPreference("PrintScaling", "None")
    _draw_identity(canvas, result, subject)
    _draw_banner(canvas, result, confirmation)
    canvas.setStrokeColor(_RULE)
    canvas.setLineWidth(0.5)
    canvas.line(_LEFT * mm, _y(_BODY_TOP - 4), _RIGHT * mm, _y(_BODY_TOP - 4))
    recording = result.reading.recording
    footer = ""
    if recording is None:
        _draw_refusal(canvas, result, confirmation)
    else:
        _draw_measurements(canvas, result)
        _draw_rows(canvas, _rows(result, confirmation))
        marked = draw_ecg(canvas, recording, result.interpretation, _LEFT * mm, _y(_PAPER_TOP))
        scale = f"{ecg_paper.SPEED_MM_S} mm/s, {ecg_paper.GAIN_MM_MV} mm/mV"
        footer = f"Drawn at {scale}. {wording.origin(result.reading)}"
        if marked:
            footer += " Shaded leads decided a finding."
    _line(canvas, footer, _LEFT, 202, 7, 195, FAINT_INK)
    _line(canvas, DISCLAIMER, _RIGHT - text_width(DISCLAIMER, 7) / mm, 202, 7, 70, FAINT_INK)
    canvas.save()
    return content.getvalue()


def _y(from_top_mm: float) -> float:
    return _PAGE_HEIGHT - from_top_mm * mm


def _line(
    canvas: Canvas, text: str, x: float, y: float, size: float, room: float, colour: Color, bold: bool = False
) -> None:
    """One line that stays within `room`. All lengths are in millimetres."""
    text, size = fitted(text, size, room * mm, bold=bold)
    draw_text(canvas, text, x * mm, _y(y), size, colour, bold=bold)


def _draw_identity(canvas: Canvas, result: EcgResult, subject: Subject) -> None:
    patient, recording = subject.patient, result.reading.recording
    moment, is_scan_time = wording.ecg_time(result, subject)
    age = recording.age_years if recording else None
    who = {
        "File": patient is None and printable(result.source),
        "ID": patient and patient.id and patient.id + (f" ({patient.issuer})" if patient.issuer else ""),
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
    room = _BANNER_LEFT - _LEFT - 4
    _line(canvas, name, _LEFT, 15, 15, room, INK, bold=True)
    for facts, y, size, colour in ((who, 21, 9.5, INK), (order, 25.7, 8, FAINT_INK)):
        text = "  ·  ".join(f"{label} {value}" for label, value in facts.items() if value)
        _line(canvas, text, _LEFT, y, size, room, colour)


def _draw_banner(canvas: Canvas, result: EcgResult, confirmation: Confirmation | None) -> None:
    priority = result.interpretation.priority
    background, ink = _BANNER_COLOURS[priority]
    width = _RIGHT - _BANNER_LEFT
    canvas.setFillColor(background)
    canvas.roundRect(_BANNER_LEFT * mm, _y(26.5), width * mm, 17.5 * mm, 1.5 * mm, stroke=0, fill=1)
    left, room = _BANNER_LEFT + 4, width - 8
    _line(canvas, wording.PRIORITY_TITLES[priority].upper(), left, 13.8, 8, room, ink, bold=True)
    _line(canvas, wording.headline(result), left, 19.4, 13, room, ink, bold=True)
    _line(canvas, wording.standing(confirmation), left, 24, 7.5, room, ink)


def _draw_measurements(canvas: Canvas, result: EcgResult) -> None:
    values = result_document(result)["measurements"]
    for index, (title, names, unit) in enumerate(_MEASUREMENT_ROWS):
        y = _BODY_TOP + 1 + index * 5
        text = " / ".join("\N{EN DASH}" if values[name] is None else str(values[name]) for name in names)
        _line(canvas, title, _LEFT, y, 8.5, 22, FAINT_INK)
        _line(canvas, text, _LEFT + 45 - text_width(text, 8.5, bold=True) / mm, y, 8.5, 30, INK, bold=True)
        _line(canvas, unit, _LEFT + 46, y, 7.5, 9, FAINT_INK)


def _rows(result: EcgResult, confirmation: Confirmation | None) -> list[_Row]:
    """In order of weight, since the last ones give way if the room runs out."""
    rows = []
    for name, term in FINDINGS.items():
        finding = result.interpretation.findings[name]
        present = finding.state == "present"
        critical = present and term.priority == "critical"
        colour = _RED if critical else FAINT_INK if finding.state == "absent" else INK
        rows.append(_Row(term.title, wording.STATE_WORDS[finding.state], finding.evidence, colour, present))
    for alarm in result.interpretation.alarms:
        rows.append(_Row("Alarm", "", alarm.evidence, _RED if alarm.priority == "critical" else INK, True))
    if notes := wording.caveats(result.reading):
        rows.append(_Row("Note", "", " ".join(notes), _AMBER))
    if confirmation and confirmation.comment:
        rows.append(_Row("Comment", "", confirmation.comment[:2000], INK))
    return rows


def _draw_rows(canvas: Canvas, rows: list[_Row]) -> None:
    lefts = [_EVIDENCE_LEFT if row.state else _FINDINGS_LEFT + 17 for row in rows]
    for size in (8.5, 8, 7.5, 7, 6.5, 6, 5.5):
        texts = [wrapped(row.text, size, (_RIGHT - left) * mm) for row, left in zip(rows, lefts, strict=True)]
        leading, gap = size * 1.2 / mm, (size - 4.5) * 0.35
        if _BODY_TOP + (sum(map(len, texts)) - 1) * leading + len(rows) * gap <= _BODY_BOTTOM:
            break
    y = _BODY_TOP + 1.0
    for row, left, lines in zip(rows, lefts, texts, strict=True):
        for index, line in enumerate(lines):
            if y > _BODY_BOTTOM + 1 - leading and (row is not rows[-1] or index < len(lines) - 1):
                _line(
                    canvas,
                    "The full text is in the stored result.",
                    _FINDINGS_LEFT,
                    y,
                    size,
                    90,
                    _AMBER,
                    True,
                )
                return
            if index == 0:
                _line(canvas, row.title, _FINDINGS_LEFT, y, size, 42, row.colour, row.bold)
                _line(canvas, row.state, _FINDINGS_LEFT + 44, y, size, 29, row.colour, row.bold)
            _line(canvas, line, left, y, size, _RIGHT - left, row.colour)
            y += leading
        y += gap


def _draw_refusal(canvas: Canvas, result: EcgResult, confirmation: Confirmation | None) -> None:
    _line(canvas, "This ECG was not interpreted", _LEFT, 48, 20, ecg_paper.WIDTH_MM, INK, bold=True)
    paragraphs = [
        result.reading.reason or "",
        "Nothing has been ruled out. A clinician must read the original.",
    ]
    if confirmation and confirmation.comment:
        paragraphs.append(f"Comment: {confirmation.comment[:2000]}")
    y = 60.0
    for paragraph in paragraphs:
        for line in wrapped(paragraph, 12, 200 * mm):
            _line(canvas, line, _LEFT, y, 12, 200, INK)
            y += 5.5
        y += 3
