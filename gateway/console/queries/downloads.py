"""Files to take away. They are named by the ECG's number, never by its patient."""

import io
import zipfile
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

from gateway.console.auth.sessions import Caller
from gateway.exports.formats import export_files
from gateway.record.errors import NotFoundError
from gateway.record.results.reports import confirmation_of, load_report, subject_of
from gateway.record.results.versions import get_ecg
from pipeline.sources.formats import format_of

Format = Literal["pdf", "dicom", "overlay", "clean", "csv", "xlsx", "wfdb", "json", "original"]
_MEDIA_TYPES = {
    ".pdf": "application/pdf",
    ".dcm": "application/dicom",
    ".png": "image/png",
    ".csv": "text/csv",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".zip": "application/zip",
    ".json": "application/json",
}


@dataclass(frozen=True)
class Download:
    name: str
    content: bytes

    @property
    def media_type(self) -> str:
        return _MEDIA_TYPES.get(PurePath(self.name).suffix, "application/octet-stream")


def download(who: Caller, ecg_id: int, kind: Format, expected_version: int | None) -> Download:
    """Always of the newest version: an older one may carry the name of the wrong patient."""
    gateway = who.gateway
    with gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id, expected_version)
        row, item, subject = ecg.current, ecg.item, subject_of(gateway, ecg.current)
        # A file of several ECGs can hold other patients' pages, so it counts as a view of each.
        shown = [each.id for each in item.ecgs] if kind == "original" else [ecg_id]
    if kind == "original":
        files = _original(gateway.files.read(item.file_key)) if item.file_key else {}
    else:
        result = replace(
            load_report(gateway, row, with_sheet=kind in ("overlay", "pdf")), source=item.file_name
        )
        files = export_files(result, subject, [kind], confirmation=confirmation_of(gateway, row))
    if not files:
        raise NotFoundError(f"ECG {ecg_id} has nothing to download as {kind}.")
    for each in shown:
        who.audit("downloaded", each, format=kind, **({"version": row.version} if each == ecg_id else {}))
    name, content = next(iter(files.items())) if len(files) == 1 else (f"{kind}.zip", _zipped(files))
    return Download(f"ecg-{ecg_id}-v{row.version}-{name}", content)


def _original(content: bytes) -> dict[str, bytes]:
    found = format_of(content)
    return {"original" + (found.suffixes[0] if found else ".bin"): content}


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
