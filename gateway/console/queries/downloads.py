"""Files to take away. They are named by the ECG's number, never by its patient."""

import io
import zipfile
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

from gateway.console.auth.sessions import Caller
from gateway.console.viewer.received_pages import as_file
from gateway.exports.formats import export_files
from gateway.record.errors import NotFoundError
from gateway.record.results.reports import confirmation_of, load_report, subject_of
from gateway.record.results.versions import get_ecg
from gateway.runtime.installation import Gateway
from pipeline.sources.formats import format_of
from storage.records import Ecg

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
        row = ecg.current
        item = ecg.item
        subject = subject_of(gateway, row)
        is_only_ecg = len(item.ecgs) == 1
    if kind == "original":
        files = _original(gateway, item.file_key, ecg, is_only_ecg) if item.file_key else {}
    else:
        result = replace(
            load_report(gateway, row, with_sheet=kind in ("overlay", "pdf")), source=item.file_name
        )
        files = export_files(result, subject, [kind], confirmation=confirmation_of(gateway, row))
    if not files:
        raise NotFoundError(f"ECG {ecg_id} has nothing to download as {kind}.")
    who.audit("downloaded", ecg_id, format=kind, version=row.version)
    name, content = next(iter(files.items())) if len(files) == 1 else (f"{kind}.zip", _zipped(files))
    return Download(f"ecg-{ecg_id}-v{row.version}-{name}", content)


def suffix_of(content: bytes) -> str:
    found = format_of(content)
    return found.suffixes[0] if found else ".bin"


def _original(gateway: Gateway, key: str, ecg: Ecg, is_only_ecg: bool) -> dict[str, bytes]:
    """This ECG's pages or recording. Nobody knows whose a file is that could not be decoded."""
    if ecg.pages:
        content = as_file(gateway, key, ecg.pages, is_only_ecg=is_only_ecg)
    elif is_only_ecg and ecg.status != "unreadable":
        content = gateway.files.read(key)
    else:
        raise NotFoundError("Its file may hold other patients' ECGs. A clerk can download it at the desk.")
    return {"original" + suffix_of(content): content}


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
