"""Gathers what an ORU says beside the result: notes, links and the PDF."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.outgoing import Outgoing
from gateway.exports.wording import Confirmation
from gateway.identity.identifiers import Components
from gateway.subject import Subject
from pipeline.result import EcgResult
from storage.files import sync_folder, write_durably
from storage.states import MessageKind, MessageState

_TAKEN = (MessageState.DELIVERED, MessageState.AWAITING)


@dataclass(frozen=True)
class Report:
    """One version of a result, with all that is said beside it."""

    result: EcgResult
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
    document: str = ""
    """What is added to the filler number to number this document, where each has a number of its own."""
    parent_document: str | None = None
    """The same of the document that it replaces."""

    @property
    def signer(self) -> Confirmation | None:
        """Only of a final or corrected report."""
        return self.confirmation if self.confirmation and self.confirmation.is_final else None


def report_for(outgoing: Outgoing, destination: Hl7Destination) -> Report:
    """With `pdf = "link"` this writes the PDF into its folder, or for a retraction removes those written."""
    message, web = outgoing.message, outgoing.gateway.config.web
    pdf = pdf_link = None
    if message.kind == MessageKind.RETRACTION:
        pdf_link = _withdraw_pdfs(outgoing, destination)
    elif destination.pdf == "embed":
        pdf = outgoing.report_pdf()
    elif destination.pdf == "link" and destination.pdf_folder:
        path = destination.pdf_path(message.message_id)
        write_durably(path, outgoing.report_pdf(), 0o640)
        pdf_link = _link(destination, path)
    return Report(
        result=outgoing.result,
        subject=outgoing.subject,
        reported_at=outgoing.created_at,
        status=message.result.report_status,
        confirmation=outgoing.confirmation,
        notes=outgoing.notes,
        order=outgoing.order,
        link=web.link(message.ecg_id) if web else None,
        pdf=pdf,
        pdf_link=pdf_link,
        facility=outgoing.facility,
        repeats_danger=outgoing.repeats_danger,
        **(_document_numbers(outgoing) if destination.replace_with == "T10" else {}),
    )


def _document_numbers(outgoing: Outgoing) -> dict[str, Any]:
    """A retraction cancels the last document that the receiver has taken, or else may have."""
    held = [each for each in outgoing.earlier if each.state in _TAKEN]
    parent = f".{held[-1].result.version}" if held else None
    if outgoing.message.kind == MessageKind.RETRACTION:
        return {"document": parent or f".{outgoing.earlier[-1].result.version}"}
    return {"document": f".{outgoing.message.result.version}", "parent_document": parent}


def _withdraw_pdfs(outgoing: Outgoing, destination: Hl7Destination) -> str | None:
    """Removes the PDF of every version, and returns the pointer that the receiver has for the last."""
    if not destination.pdf_folder:
        return None
    paths = [destination.pdf_path(each.message_id) for each in outgoing.earlier]
    for path in paths:
        path.unlink(missing_ok=True)
    if destination.pdf != "link" or not paths:
        return None
    sync_folder(destination.pdf_folder)
    return _link(destination, paths[-1])


def _link(destination: Hl7Destination, path: Path) -> str:
    return destination.pdf_link + path.name if destination.pdf_link else str(path)
