"""The PDF report: the reading and the traces, then the paper. Added leads and long text take more pages."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

from reportlab import rl_config
from reportlab.lib.colors import Color, HexColor, white
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import ecg_paper, narrative, wording
from gateway.exports.dicom.common import PRODUCT
from gateway.exports.pdf.ecg_grid import draw_ecg
from gateway.exports.pdf.findings_table import draw_findings
from gateway.exports.pdf.fonts import text_width, wrapped
from gateway.exports.pdf.page import (
    BODY_TOP,
    BY_HAND,
    FAINT_INK,
    INK,
    LEFT,
    PAGE_SIZE,
    RED,
    RIGHT,
    draw_line,
    from_top,
)
from gateway.exports.pdf.paper import draw_paper
from gateway.exports.result_json import printable, result_document
from gateway.exports.wording import Confirmation
from gateway.subject import Subject
from pipeline.interpretation import DISCLAIMER
from pipeline.priority import Priority
from pipeline.result import EcgResult

# Binary streams are a fifth smaller, which lets most reports without the paper fit one 64 KB HL7 field.
rl_config.useA85 = 0

_BANNER_LEFT = 171
_PAPER_TOP = 77
_TITLE_SIZE = 20
_STATEMENT_SIZE = 12
_TEXT_SIZE = 11
_TEXT_BOTTOM = 186
_SHEET_BOTTOM = 194
_Paragraph = tuple[str, float]
"""Its text and size."""
_RULE = HexColor("#cfd3da")
# The size of the headline, and how far down each of its lines stands.
_HEADLINE_SETTINGS = (
    (13, (19.4,)),
    (11, (19.2,)),
    (9, (17.3, 20.7)),
    (7.5, (17.4, 20.5)),
    (6.5, (16.2, 18.6, 21)),
)
_MORE_THAN_A_BANNER = 600
_BANNER_COLOURS = {
    Priority.CRITICAL: (RED, white),
    Priority.ABNORMAL: (HexColor("#ffe6b8"), INK),
    Priority.NEEDS_REVIEW: (HexColor("#dce8fa"), INK),
    Priority.ROUTINE: (HexColor("#eceef1"), INK),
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
    _draw_heading(canvas, result, subject, confirmation)
    recording = result.reading.recording
    if recording is None:
        _draw_text_pages(
            canvas, result, subject, confirmation, _without_a_trace(result, subject, confirmation)
        )
    else:
        _draw_measurements(canvas, result, confirmation)
        is_whole = draw_findings(canvas, result, subject, confirmation)
        more = f"{', '.join(recording.added_mv)}: next page. " if recording.added_mv else ""
        _draw_traces(canvas, result, ecg_paper.arrange(recording), _PAPER_TOP, more)
        if recording.added_mv:
            canvas.showPage()
            _draw_heading(canvas, result, subject, confirmation)
            draw_line(
                canvas, "Added leads", LEFT, BODY_TOP + 3, _STATEMENT_SIZE, RIGHT - LEFT, INK, bold=True
            )
            _draw_traces(canvas, result, ecg_paper.arrange_added(recording), BODY_TOP + 8)
        if not is_whole:
            canvas.showPage()
            _draw_heading(canvas, result, subject, confirmation)
            _draw_text_pages(canvas, result, subject, confirmation, _in_full(result, subject, confirmation))
    if sheet := result.reading.sheet:
        canvas.showPage()
        _draw_heading(canvas, result, subject, confirmation)
        draw_paper(canvas, sheet.image, BODY_TOP - 2, _SHEET_BOTTOM)
        draw_line(
            canvas, " ".join(result.reading.harmless_assumptions), LEFT, 198, 7, RIGHT - LEFT, FAINT_INK
        )
        _draw_footer(canvas, "The paper, straightened. Not to scale.")
    canvas.save()
    return content.getvalue()


def _draw_traces(
    canvas: Canvas, result: EcgResult, panels: list[ecg_paper.Panel], top: float, note: str = ""
) -> None:
    """Draws the traces, and the footer that explains them."""
    edits = result.reading.hand_edits
    marked = draw_ecg(canvas, panels, result.interpretation, LEFT * mm, from_top(top), edits)
    scale = f"{ecg_paper.SPEED_MM_S} mm/s, {ecg_paper.GAIN_MM_MV} mm/mV"
    footer = f"{note}Drawn at {scale}. {wording.origin(result.reading)}"
    if marked:
        footer += " Shaded leads decided a finding or show a danger."
    if edits:
        footer += " Blue: redrawn by hand."
    _draw_footer(canvas, footer)


def _draw_heading(
    canvas: Canvas, result: EcgResult, subject: Subject, confirmation: Confirmation | None
) -> None:
    _draw_identity(canvas, result, subject)
    _draw_banner(canvas, result, subject, confirmation)
    canvas.setStrokeColor(_RULE)
    canvas.setLineWidth(0.5)
    canvas.line(LEFT * mm, from_top(BODY_TOP - 4), RIGHT * mm, from_top(BODY_TOP - 4))


def _draw_footer(canvas: Canvas, text: str) -> None:
    draw_line(canvas, text, LEFT, 202, 7, 195, FAINT_INK)
    draw_line(canvas, DISCLAIMER, RIGHT - text_width(DISCLAIMER, 7) / mm, 202, 7, 70, FAINT_INK)


def _draw_identity(canvas: Canvas, result: EcgResult, subject: Subject) -> None:
    patient = subject.patient
    recording = result.reading.recording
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
        "Ward": subject.ward,
        "Accession": subject.accession,
        "Visit": subject.visit_number,
        "Ordered by": subject.ordering_provider.replace("^", " "),
    }
    name = (patient.display_name or "Name not known") if patient else "Patient not identified"
    room = _BANNER_LEFT - LEFT - 4
    draw_line(canvas, name, LEFT, 13.2, 15, room, INK, bold=True)
    reason = {"Indication:": subject.indication}
    for facts, y, size, colour in (
        (who, 18.4, 9.5, INK),
        (order, 22.7, 8, FAINT_INK),
        (reason, 26.8, 8.5, INK),
    ):
        text = "  ·  ".join(f"{label} {value}" for label, value in facts.items() if value)
        draw_line(canvas, text, LEFT, y, size, room, colour)


def _draw_banner(
    canvas: Canvas, result: EcgResult, subject: Subject, confirmation: Confirmation | None
) -> None:
    priority = result.interpretation.priority
    # Red calls for action now, which an archive's page does not.
    background, ink = _BANNER_COLOURS[
        Priority.ABNORMAL if subject.is_archive and priority == Priority.CRITICAL else priority
    ]
    width = RIGHT - _BANNER_LEFT
    canvas.setFillColor(background)
    canvas.roundRect(_BANNER_LEFT * mm, from_top(26.5), width * mm, 17.5 * mm, 1.5 * mm, stroke=0, fill=1)
    left = _BANNER_LEFT + 4
    room = width - 8
    title = wording.PRIORITY_TITLES[priority]
    if confirmation and confirmation.is_correction:
        title += "  ·  Corrected report"
    draw_line(canvas, title.upper(), left, 13.4, 8, room, ink, bold=True)
    _draw_headline(canvas, narrative.headline(result, subject, confirmation), left, room, ink)
    draw_line(canvas, wording.standing(confirmation), left, 24.4, 7.5, room, ink)


def _draw_headline(canvas: Canvas, text: str, left: float, room: float, ink: Color) -> None:
    for size, places in _HEADLINE_SETTINGS:
        lines = wrapped(text[:_MORE_THAN_A_BANNER], size, room * mm, bold=True, between=r"(?<=;) ")
        if any(text_width(line, size, bold=True) > room * mm for line in lines):
            lines = wrapped(text[:_MORE_THAN_A_BANNER], size, room * mm, bold=True)
        if len(lines) <= len(places):
            break
    if len(lines) > len(places):
        lines[len(places) - 1] += "…"
    for line, y in zip(lines, places, strict=False):
        draw_line(canvas, line, left, y, size, room, ink, bold=True)


def _draw_measurements(canvas: Canvas, result: EcgResult, confirmation: Confirmation | None) -> None:
    values = result_document(result)["measurements"]
    for index, (title, names, unit) in enumerate(_MEASUREMENT_ROWS):
        y = BODY_TOP + 1 + index * 5
        text = _values(values, names)
        draw_line(canvas, title, LEFT, y, 8.5, 22, FAINT_INK)
        ink = BY_HAND if confirmation and any(name in confirmation.corrected for name in names) else INK
        draw_line(canvas, text, LEFT + 45 - text_width(text, 8.5, bold=True) / mm, y, 8.5, 30, ink, bold=True)
        draw_line(canvas, unit, LEFT + 46, y, 7.5, 9, FAINT_INK)


def _values(measured: dict[str, Any], names: tuple[str, ...]) -> str:
    return " / ".join("\N{EN DASH}" if measured[name] is None else str(measured[name]) for name in names)


def _without_a_trace(
    result: EcgResult, subject: Subject, confirmation: Confirmation | None
) -> Iterator[_Paragraph]:
    if confirmation and wording.is_interpreted(result, confirmation):
        yield from _in_full(result, subject, confirmation)
        measured = result_document(result)["measurements"]
        for title, names, unit in _MEASUREMENT_ROWS:
            if any(measured[name] is not None for name in names):
                yield f"{title}: {_values(measured, names)} {unit}", _TEXT_SIZE
        return
    yield "This ECG was not interpreted", _TITLE_SIZE
    yield result.reading.reason or "", _TEXT_SIZE
    yield "Nothing has been ruled out. A clinician must read the original.", _TEXT_SIZE
    if confirmation and confirmation.comment:
        yield f"Comment: {confirmation.comment}", _TEXT_SIZE


def _in_full(result: EcgResult, subject: Subject, confirmation: Confirmation | None) -> Iterator[_Paragraph]:
    statement = confirmation.statement if confirmation else ""
    yield from ((line, _STATEMENT_SIZE) for line in statement.splitlines())
    found = map(narrative.in_words, narrative.points(result, confirmation))
    size = _TEXT_SIZE if statement else _STATEMENT_SIZE
    yield from ((line, size) for line in found if line not in statement)
    labelled = [
        *narrative.closing_lines(result, confirmation),
        ("Comment", confirmation.comment if confirmation else ""),
        ("Cart's words", wording.cart_words(result)),
    ]
    lines = [*wording.comparison_lines(subject), *(f"{label}: {text}" for label, text in labelled if text)]
    yield from ((line, _TEXT_SIZE) for line in (*lines, *wording.caveats(result, subject, confirmation)))


def _draw_text_pages(
    canvas: Canvas,
    result: EcgResult,
    subject: Subject,
    confirmation: Confirmation | None,
    paragraphs: Iterable[_Paragraph],
) -> None:
    """Begins on the present page, and takes as many as it needs."""
    y = float(BODY_TOP)
    room = RIGHT - LEFT
    for text, size in paragraphs:
        bold = size > _TEXT_SIZE
        for line in wrapped(text, size, room * mm, bold=bold):
            if y > _TEXT_BOTTOM:
                _draw_footer(canvas, "Continued on the next page.")
                canvas.showPage()
                _draw_heading(canvas, result, subject, confirmation)
                y = BODY_TOP
            y += 1.3 * size / mm
            draw_line(canvas, line, LEFT, y, size, room, INK, bold=bold)
        y += 2
    _draw_footer(canvas, "")
