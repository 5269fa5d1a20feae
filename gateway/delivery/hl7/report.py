"""Gathers what an ORU says beside the result: notes, links, the PDF and the message that it replaces."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.pdfs import file_pdf, remove_pdfs, retraction_pdf
from gateway.delivery.link import stored_payload
from gateway.delivery.outgoing import Outgoing
from gateway.exports.wording import Confirmation, ecg_time
from gateway.hl7.er7 import Received, parse
from gateway.identity.identifiers import Components
from gateway.subject import Subject
from pipeline.priority import Priority
from pipeline.result import EcgResult
from storage.outbox import Message
from storage.states import MessageKind, MessageState

_TAKEN = (MessageState.DELIVERED, MessageState.AWAITING)
_NO_PDF = "This report has no PDF: its folder could not be written, and an urgent result does not wait."


@dataclass(frozen=True)
class Report:
    """One version of a result, with all that is said beside it."""

    result: EcgResult | None
    """None in a retraction."""
    subject: Subject
    reported_at: datetime
    status: str = "P"
    """P, F, C or W."""
    confirmation: Confirmation | None = None
    notes: list[str] = field(default_factory=list)
    order: Mapping[str, Components] = field(default_factory=dict)
    """Fields of the patient, the visit and the order that are given back as they came."""
    link: str | None = None
    pdf: bytes | None = None
    pdf_link: str | None = None
    facility: str = ""
    repeats_danger: bool = False
    """The chart has had each of its dangers as STAT already."""
    replaced: Received | None = None
    """The message that the receiver has for this report, if its bytes are still stored."""
    document: str = ""
    """What is added to the filler number to number this document, where each has a number of its own."""
    parent_document: str = ""
    """The same of the document that it replaces."""

    @property
    def signer(self) -> Confirmation | None:
        """Only of a final or corrected report."""
        return self.confirmation if self.confirmation and self.confirmation.is_final else None

    @property
    def recorded_at(self) -> datetime:
        known = ecg_time(self.result, self.subject)[0] if self.result else self.subject.acquired_at
        return known or self.reported_at

    @property
    def urgency(self) -> Priority:
        if self.result is None or self.subject.is_archive or self.repeats_danger:
            return Priority.ROUTINE
        return self.result.interpretation.priority


def report_for(outgoing: Outgoing, destination: Hl7Destination) -> Report:
    """With `pdf = "link"` this writes the PDF into its folder, or for a retraction removes those written."""
    message = outgoing.message
    web = outgoing.gateway.config.web
    is_retraction = message.kind == MessageKind.RETRACTION
    parent = _parent(outgoing)
    payload = parent and stored_payload(outgoing, parent)
    report = Report(
        result=None if is_retraction else outgoing.result,
        subject=outgoing.subject,
        reported_at=outgoing.created_at,
        status="W" if is_retraction else message.result.report_status,
        confirmation=None if is_retraction else outgoing.confirmation,
        notes=outgoing.notes,
        order=outgoing.order,
        link=web.link(message.ecg_id) if web else None,
        facility=outgoing.facility,
        repeats_danger=outgoing.repeats_danger,
        replaced=parse(payload, lenient=True) if payload else None,
        document=_document_suffix(message, outgoing.earlier),
        parent_document=_document_suffix(parent, outgoing.earlier) if parent else "",
    )
    if is_retraction:
        remove_pdfs(outgoing, destination)
    if destination.pdf == "embed":
        pdf = retraction_pdf() if is_retraction else outgoing.report_pdf(with_paper=destination.pdf_paper)
        return replace(report, pdf=pdf)
    if destination.pdf == "link" and not is_retraction:
        return _with_filed_pdf(report, outgoing, destination)
    return report


def _with_filed_pdf(report: Report, outgoing: Outgoing, destination: Hl7Destination) -> Report:
    try:
        return replace(report, pdf_link=file_pdf(outgoing, destination))
    except OSError:
        if report.urgency != Priority.CRITICAL:
            raise
        return replace(report, notes=[*report.notes, _NO_PDF])


def _parent(outgoing: Outgoing) -> Message | None:
    """The last message that the receiver has taken. A retraction also goes for one that it only may have."""
    held = [each for each in outgoing.earlier if each.state in _TAKEN]
    if not held and outgoing.message.kind == MessageKind.RETRACTION:
        held = outgoing.earlier
    return held[-1] if held else None


def _document_suffix(message: Message, earlier: list[Message]) -> str:
    """The version's number, and a count if that version has gone out before."""
    version = message.result.version
    repeats = sum(each.id < message.id and each.result.version == version for each in earlier)
    return f".{version}.{repeats}" if repeats else f".{version}"
