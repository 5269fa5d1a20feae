"""An Excel workbook: the result, the amplitudes of each lead, the samples and the statements."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.writer.excel import ExcelWriter

from gateway.exports.csv_and_wfdb import sample_cells
from gateway.exports.narrative import headline
from gateway.exports.result_json import result_document
from gateway.exports.wording import (
    Confirmation,
    caveats,
    clock_time,
    comparison_lines,
    ecg_time,
    origin,
    standing,
)
from gateway.subject import Patient, Subject
from pipeline.recording import LEADS, Recording
from pipeline.result import EcgResult
from pipeline.vocabulary import term

_NOT_IN_XML = re.compile(r"[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_NO_TIME = datetime(2000, 1, 1)
_SIGNAL_SHEET = "xl/worksheets/sheet3.xml"
_STATEMENT_COLUMNS = ("code", "text", "priority", "evidence", "leads")


def workbook_xlsx(result: EcgResult, subject: Subject, *, confirmation: Confirmation | None = None) -> bytes:
    document = result_document(result)
    workbook = Workbook(write_only=True)
    summary = _sheet(workbook, "Result", ("item", "value", "evidence"), (28, 44, 90))
    for row in _summary_rows(result, subject, document, confirmation):
        summary.append([_cell(summary, value) for value in row])
    per_lead = {name: values for name, values in document["measurements"].items() if isinstance(values, dict)}
    leads = _sheet(workbook, "Leads", ("lead", "quality", *per_lead))
    for lead, facts in document["leads"].items():
        leads.append([lead, facts["quality"], *(values.get(lead) for values in per_lead.values())])
    recording = result.reading.recording
    _sheet(workbook, "Signal", ("time_s", *(recording.lead_names if recording else LEADS)))
    statements = _sheet(workbook, "Statements", _STATEMENT_COLUMNS, (26, 40, 14, 90, 24))
    for each in document["statements"]:
        values = each | {"leads": " ".join(each["leads"])}
        statements.append([_cell(statements, values[name]) for name in _STATEMENT_COLUMNS])
    content = io.BytesIO()
    # Not `workbook.save`, which records the time. That would date a de-identified ECG.
    workbook.properties.created = workbook.properties.modified = _NO_TIME
    ExcelWriter(workbook, zipfile.ZipFile(content, "w")).save()
    return _with_samples(content, recording)


def _summary_rows(
    result: EcgResult, subject: Subject, document: dict[str, Any], confirmation: Confirmation | None
) -> Iterator[tuple[object, ...]]:
    patient = subject.patient or Patient("")
    moment, is_scan_time = ecg_time(result, subject)
    if confirmation and confirmation.statement:
        yield "Statement", confirmation.statement, standing(confirmation)
    yield "Patient ID", patient.id
    if issuer := " ".join(filter(None, (patient.issuer, patient.issuer_oid))):
        yield "Issuer", issuer, patient.id_type
    yield "Patient name", patient.display_name
    yield "Birth date", patient.birth_date
    yield "Accession", subject.accession
    yield "Scanned" if is_scan_time else "Recorded", clock_time(moment) if moment else None
    if subject.patient is None:
        yield "Source", document["source"]
    yield "Status", document["status"], origin(result.reading)
    yield "Priority", document["priority"], standing(confirmation)
    yield "Headline", headline(result, subject, confirmation)
    for name, finding in document["findings"].items():
        if not (confirmation and name in confirmation.unstated):
            yield term(name).title, finding["state"], finding["evidence"]
    for alarm in document["alarms"]:
        yield "Alarm", alarm["code"], alarm["evidence"]
    yield from (pair for pair in document["measurements"].items() if not isinstance(pair[1], dict))
    if confirmation and confirmation.comment:
        yield "Comment", confirmation.comment
    for line in comparison_lines(subject):
        yield "Comparison", line
    notes = (*caveats(result, subject, confirmation), *result.reading.harmless_assumptions)
    for note in (*notes, document["disclaimer"]):
        yield "Note", note


def _sheet(workbook: Workbook, title: str, heading: Sequence[str], widths: Sequence[int] = ()) -> Any:
    sheet = workbook.create_sheet(title)
    sheet.freeze_panes = "A2"
    for letter, width in zip("ABCDE", widths, strict=False):
        sheet.column_dimensions[letter].width = width
    cells = [_cell(sheet, name) for name in heading]
    for cell in cells:
        cell.font = Font(bold=True)
    sheet.append(cells)
    return sheet


def _cell(sheet: Any, value: Any) -> Any:
    """Text stays text: openpyxl would store a name that starts with = as a formula."""
    if not isinstance(value, str):
        return WriteOnlyCell(sheet, value)
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
    cell.data_type = "s"
    cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
    return cell


def _with_samples(workbook: io.BytesIO, recording: Recording | None) -> bytes:
    """Splices the rows into the saved sheet, ten times faster than openpyxl writes them cell by cell."""
    cells = sample_cells(recording, "<c><v>{}</v></c>", "<c/>") if recording else []
    rows = "".join(f'<row r="{number}">{"".join(row)}</row>' for number, row in enumerate(cells, 2))
    content = io.BytesIO()
    with zipfile.ZipFile(workbook) as saved, zipfile.ZipFile(content, "w") as spliced:
        for name in saved.namelist():
            part = saved.read(name)
            if name == _SIGNAL_SHEET:
                part = part.replace(b"</sheetData>", rows.encode() + b"</sheetData>")
            spliced.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED, compresslevel=1)
    return content.getvalue()
