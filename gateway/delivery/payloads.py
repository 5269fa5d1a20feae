"""Writes the bytes of an outbox message, once, from the version that it speaks of."""

import threading

from pydicom import Dataset, dcmread
from sqlalchemy import select

from gateway.config.interfaces import DicomDestination, Hl7Destination
from gateway.config.root import Destination
from gateway.delivery.hl7.oru import Report, oru
from gateway.exports.dicom.common import SourceReference, Uids, dicom_bytes
from gateway.exports.dicom.rejection_note import rejection_note
from gateway.exports.dicom.source_objects import pdf_dataset, source_dataset
from gateway.exports.dicom.waveform import WaveformOptions, waveform_dataset
from gateway.exports.pdf.report import report_pdf
from gateway.record.outbox import DICOM_OBJECTS
from gateway.record.versions import confirmation_of, load_result, subject_of
from gateway.runtime.installation import Gateway
from gateway.subject import Subject
from pipeline.errors import UnreadableError
from storage.files import write_durably
from storage.queues import Message

_ARCHIVED = "This ECG comes from an archive and may be old."
_SCAN_TIME = "The time given is that of the scan or its receipt; the ECG may have been recorded earlier."
_PDFIUM = threading.Lock()


def render(gateway: Gateway, destination: Destination, message_row: int) -> tuple[bytes | None, str]:
    """The payload, or None if there is none to send, and the hash of the original that it is kept beside."""
    with gateway.database.reading() as session:
        message = session.get_one(Message, message_row)
        sha256, result = message.ecg.item.sha256, message.result
        subject = subject_of(gateway, result)
        query = select(Message).where(Message.ecg_id == message.ecg_id).order_by(Message.id)
        related = [each for each in session.scalars(query) if _is_related(each, message)]
    if isinstance(destination, Hl7Destination):
        return _oru(gateway, destination, message, subject), sha256
    dataset = _dicom_object(gateway, destination, message, subject, related)
    return None if dataset is None else dicom_bytes(dataset), sha256


def _is_related(other: Message, message: Message) -> bool:
    """Whether it is an earlier object of the same report that this destination may hold."""
    same_report = other.result.addressee.get("report_number") == message.result.addressee.get("report_number")
    was_sent = bool(other.payload_key) and other.kind in DICOM_OBJECTS and other.id < message.id
    return same_report and was_sent and other.destination == message.destination


def _oru(gateway: Gateway, destination: Hl7Destination, message: Message, subject: Subject) -> bytes:
    row, web = message.result, gateway.config.web
    result, confirmation = load_result(gateway, row, with_sheet=False), confirmation_of(gateway, row)
    pdf = pdf_link = None
    if destination.pdf != "none" and message.kind == "oru":
        pdf = report_pdf(result, subject, confirmation=confirmation)
    if pdf and destination.pdf == "link" and destination.pdf_folder:
        path = destination.pdf_folder / f"{message.message_id}.pdf"
        write_durably(path, pdf, 0o640)
        pdf, pdf_link = None, destination.pdf_link + path.name if destination.pdf_link else str(path)
    notes = (
        [_ARCHIVED] * message.ecg.item.backlog
        + [_SCAN_TIME] * subject.is_scan_time
        + row.addressee["cautions"]
    )
    report = Report(
        result=result,
        subject=subject,
        reported_at=row.created_at.astimezone(gateway.config.zone),
        status=row.report_status,
        confirmation=confirmation,
        notes=notes,
        order=row.addressee["details"],
        link=web.link(message.ecg_id) if web else None,
        pdf=pdf,
        pdf_link=pdf_link,
    )
    return oru(report, destination, message.message_id)


def _dicom_object(
    gateway: Gateway,
    destination: DicomDestination,
    message: Message,
    subject: Subject,
    related: list[Message],
) -> Dataset | None:
    row, uids = message.result, Uids(instance=message.message_id)
    created_at = row.created_at.astimezone(gateway.config.zone)
    if message.kind == "rejection_note":
        return rejection_note(
            [_header(gateway, each.payload_key) for each in related], subject, uids, created_at
        )
    if message.kind == "source":
        original, limits = (
            gateway.files.path(message.ecg.item.file_key or ""),
            gateway.config.limits.for_pipeline(),
        )
        # Only what a worker has decoded and survived is opened in the daemon's own process.
        pages = [] if message.ecg.content_hash.startswith(message.ecg.item.sha256) else message.ecg.pages
        try:
            with _PDFIUM:
                return source_dataset(
                    original, pages, subject, limits=limits, uids=uids, created_at=created_at
                )
        except UnreadableError:
            return None
    result, confirmation = load_result(gateway, row, with_sheet=False), confirmation_of(gateway, row)
    if message.kind == "report":
        pdf = report_pdf(result, subject, confirmation=confirmation)
        return pdf_dataset(
            pdf, subject, source=_last_sent(gateway, related, "waveform"), uids=uids, created_at=created_at
        )
    options = WaveformOptions(destination.sop_class, destination.lead_codes, destination.grouping)
    source = _last_sent(gateway, related, "source") or _received_object(gateway, message, subject)
    return waveform_dataset(
        result, subject, options, source=source, uids=uids, confirmation=confirmation, created_at=created_at
    )


def _header(gateway: Gateway, key: str | None) -> Dataset:
    wanted = ["SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID"]
    return dcmread(gateway.files.path(key or ""), force=True, stop_before_pixels=True, specific_tags=wanted)


def _last_sent(gateway: Gateway, related: list[Message], kind: str) -> SourceReference | None:
    keys = [each.payload_key for each in related if each.kind == kind and each.state != "parked"]
    return _reference(_header(gateway, keys[-1])) if keys else None


def _received_object(gateway: Gateway, message: Message, subject: Subject) -> SourceReference | None:
    """The DICOM object that the ECG came in, unless that is filed under another patient."""
    item = message.ecg.item
    own = {None, subject.patient and subject.patient.id}
    if not any("study_uid" in claim and claim.get("patient_id") in own for claim in item.claims):
        return None
    return _reference(_header(gateway, item.file_key))


def _reference(header: Dataset) -> SourceReference | None:
    class_uid, instance_uid = header.get("SOPClassUID"), header.get("SOPInstanceUID")
    return SourceReference(str(class_uid), str(instance_uid)) if class_uid and instance_uid else None
