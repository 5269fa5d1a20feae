"""The files of one result, by format name. A format's libraries load when it is first asked for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gateway.exports.dicom.common import SourceReference
    from gateway.exports.wording import Confirmation
    from gateway.subject import Subject
    from pipeline.result import EcgResult

FILE_NAMES = {
    "json": ("result.json",),
    "csv": ("signal.csv",),
    "dicom": ("waveform.dcm",),
    "overlay": ("overlay.png",),
    "pdf": ("report.pdf",),
    "clean": ("clean.png",),
    "xlsx": ("result.xlsx",),
    "wfdb": ("signal.hea", "signal.dat"),
}
DEFAULT_FORMATS = ("json", "csv", "dicom", "overlay", "pdf")
_OTHER_NAMES = {"dcm": "dicom", "waveform": "dicom", "png": "overlay", "report": "pdf", "excel": "xlsx"}


def parse_formats(text: str) -> tuple[str, ...]:
    """Reads a list such as "json,csv". result.json is always written."""
    names = {_OTHER_NAMES.get(name, name) for name in text.lower().replace(",", " ").split()}
    if unknown := names - {*FILE_NAMES, "all"}:
        raise ValueError(f"unknown format {min(unknown)!r}; choose from {', '.join(FILE_NAMES)} or all")
    return tuple(name for name in FILE_NAMES if {name, "all"} & names or name == "json")


def export_files(
    result: EcgResult,
    subject: Subject,
    formats: Iterable[str],
    *,
    source: SourceReference | None = None,
    confirmation: Confirmation | None = None,
) -> dict[str, bytes]:
    """Contents by file name. A format that the result has nothing for is left out."""
    files: dict[str, bytes] = {}
    for name in formats:
        contents = _contents(name, result, subject, source, confirmation)
        files.update(zip(FILE_NAMES[name], contents, strict=False))
    return files


def _heading(result: EcgResult, subject: Subject, confirmation: Confirmation | None) -> str:
    """A picture says nothing of the ECG unless a clinician has."""
    from gateway.exports.narrative import signed_headline

    return signed_headline(result, subject, confirmation) if confirmation and confirmation.statement else ""


def _contents(
    name: str,
    result: EcgResult,
    subject: Subject,
    source: SourceReference | None,
    confirmation: Confirmation | None,
) -> list[bytes]:
    recording = result.reading.recording
    if name == "json":
        from gateway.exports.result_json import result_json

        return [result_json(result, subject, confirmation)]
    if name == "pdf":
        from gateway.exports.pdf.report import report_pdf

        return [report_pdf(result, subject, confirmation=confirmation)]
    if name == "xlsx":
        from gateway.exports.excel import workbook_xlsx

        return [workbook_xlsx(result, subject, confirmation=confirmation)]
    if name == "overlay":
        from gateway.exports.png import overlay_png

        picture = overlay_png(result, _heading(result, subject, confirmation))
        return [picture] if picture else []
    if recording is None:
        return []
    if name == "clean":
        from gateway.exports.png import clean_png

        return [clean_png(recording, _heading(result, subject, confirmation))]
    if name == "dicom":
        from gateway.exports.dicom.common import dicom_bytes
        from gateway.exports.dicom.waveform import has_waveform, waveform_dataset

        if not has_waveform(result):
            return []
        return [dicom_bytes(waveform_dataset(result, subject, source=source, confirmation=confirmation))]
    from gateway.exports.csv_and_wfdb import signal_csv, wfdb_files

    return [signal_csv(recording)] if name == "csv" else list(wfdb_files(recording).values())
