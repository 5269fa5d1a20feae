"""The DICOM object that an outbox message stands for."""

import threading
import uuid

from pydicom import Dataset, dcmread, uid

from gateway.config.dicom import Archive
from gateway.delivery.outgoing import Outgoing
from gateway.exports.dicom.common import SourceReference, Uids, dicom_bytes, item
from gateway.exports.dicom.rejection_note import rejection_note
from gateway.exports.dicom.source_objects import pdf_dataset, source_dataset
from gateway.exports.dicom.waveform import WaveformOptions, waveform_dataset
from gateway.text import one_line
from pipeline.errors import UnreadableError
from storage.outbox import Message
from storage.states import MessageKind, MessageState

_PDFIUM = threading.Lock()
_LONG_STRING = 64


def object_bytes(outgoing: Outgoing, destination: Archive) -> bytes | None:
    """None for a source that cannot be put into a DICOM object."""
    dataset = _dataset(outgoing, destination)
    if dataset is None:
        return None
    if name := outgoing.facility.partition("^")[0]:
        dataset.InstitutionName = one_line(name).replace("\\", "/")[:_LONG_STRING]
    return dicom_bytes(dataset)


def _dataset(outgoing: Outgoing, destination: Archive) -> Dataset | None:
    subject = outgoing.subject
    created_at = outgoing.created_at
    uids = _uids(outgoing.message)
    match outgoing.message.kind:
        case MessageKind.REJECTION_NOTE:
            sent = [each for each in outgoing.earlier if each.kind != MessageKind.REJECTION_NOTE]
            return rejection_note(
                [_sent_header(outgoing, each, destination) for each in sent], subject, uids, created_at
            )
        case MessageKind.SOURCE:
            return _source(outgoing, uids)
        case MessageKind.REPORT:
            waveform = _last_sent(outgoing, MessageKind.WAVEFORM)
            report = pdf_dataset(
                outgoing.report_pdf(), subject, source=waveform, uids=uids, created_at=created_at
            )
            is_signed = outgoing.confirmation and outgoing.confirmation.is_final
            report.VerificationFlag = "VERIFIED" if is_signed else "UNVERIFIED"
            return report
    return waveform_dataset(
        outgoing.result,
        subject,
        WaveformOptions(destination.sop_class, destination.lead_codes, destination.grouping),
        source=_last_sent(outgoing, MessageKind.SOURCE) or _received_object(outgoing),
        uids=uids,
        confirmation=outgoing.confirmation,
        created_at=created_at,
    )


def _source(outgoing: Outgoing, uids: Uids) -> Dataset | None:
    gateway = outgoing.gateway
    ecg = outgoing.message.ecg
    # Only what a worker has decoded and survived is opened in the daemon's own process.
    pages = ecg.pages if ecg.was_decoded else []
    try:
        with _PDFIUM:
            return source_dataset(
                gateway.files.path(outgoing.item.file_key or ""),
                pages,
                outgoing.subject,
                limits=gateway.config.limits.for_pipeline(),
                uids=uids,
                created_at=outgoing.created_at,
            )
    except (UnreadableError, FileNotFoundError):
        return None


def _uids(message: Message) -> Uids:
    """The series follows from the instance, so that a rejection note can name both without the object."""
    series = uuid.uuid5(uuid.NAMESPACE_OID, message.message_id)
    return Uids(instance=message.message_id, series=f"2.25.{series.int}")


def _header(outgoing: Outgoing, key: str | None) -> Dataset:
    """The class, instance and series of a stored object. Empty if its file is gone."""
    wanted = ["SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID"]
    try:
        path = outgoing.gateway.files.path(key or "")
        return dcmread(path, force=True, stop_before_pixels=True, specific_tags=wanted)
    except FileNotFoundError:
        return Dataset()


def _sent_header(outgoing: Outgoing, sent: Message, destination: Archive) -> Dataset:
    """The header of an object that was sent, or if its file is gone the one that it would get now."""
    if header := _header(outgoing, sent.payload_key):
        return header
    is_general = destination.sop_class == "general"
    classes = {
        MessageKind.WAVEFORM: uid.GeneralECGWaveformStorage
        if is_general
        else uid.TwelveLeadECGWaveformStorage,
        MessageKind.REPORT: uid.EncapsulatedPDFStorage,
        MessageKind.SOURCE: uid.SecondaryCaptureImageStorage,
    }
    uids = _uids(sent)
    return item(SOPClassUID=classes[sent.kind], SOPInstanceUID=uids.instance, SeriesInstanceUID=uids.series)


def _last_sent(outgoing: Outgoing, kind: MessageKind) -> SourceReference | None:
    sent = [each for each in outgoing.earlier if each.kind == kind and each.state != MessageState.PARKED]
    return _reference(_header(outgoing, sent[-1].payload_key)) if sent else None


def _received_object(outgoing: Outgoing) -> SourceReference | None:
    """The DICOM object that the ECG came in, unless that is filed under another patient."""
    patient = outgoing.subject.patient
    own = {None, patient and patient.id}
    if not any("study_uid" in claim and claim.get("patient_id") in own for claim in outgoing.item.claims):
        return None
    return _reference(_header(outgoing, outgoing.item.file_key))


def _reference(header: Dataset) -> SourceReference | None:
    class_uid = header.get("SOPClassUID")
    instance_uid = header.get("SOPInstanceUID")
    return SourceReference(str(class_uid), str(instance_uid)) if class_uid and instance_uid else None
