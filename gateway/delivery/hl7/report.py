"""Gathers what an ORU says beside the result: notes, links and the PDF."""

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.oru import Report
from gateway.delivery.outgoing import Outgoing
from storage.files import write_durably
from storage.states import MessageKind

_ARCHIVED = "This ECG comes from an archive and may be old."
_SCAN_TIME = "The time given is that of the scan or its receipt; the ECG may have been recorded earlier."


def report_for(outgoing: Outgoing, destination: Hl7Destination) -> Report:
    """With `pdf = "link"` this writes the PDF into its folder."""
    message, web = outgoing.message, outgoing.gateway.config.web
    pdf = pdf_link = None
    if destination.pdf != "none" and message.kind == MessageKind.ORU:
        pdf = outgoing.report_pdf()
    if pdf and destination.pdf == "link" and destination.pdf_folder:
        path = destination.pdf_folder / f"{message.message_id}.pdf"
        write_durably(path, pdf, 0o640)
        pdf, pdf_link = None, destination.pdf_link + path.name if destination.pdf_link else str(path)
    return Report(
        result=outgoing.result,
        subject=outgoing.subject,
        reported_at=outgoing.created_at,
        status=message.result.report_status,
        confirmation=outgoing.confirmation,
        notes=_notes(outgoing),
        order=message.result.addressee["details"],
        link=web.link(message.ecg_id) if web else None,
        pdf=pdf,
        pdf_link=pdf_link,
    )


def _notes(outgoing: Outgoing) -> list[str]:
    notes = []
    if outgoing.item.backlog:
        notes.append(_ARCHIVED)
    if outgoing.subject.is_scan_time:
        notes.append(_SCAN_TIME)
    return notes + outgoing.message.result.addressee["cautions"]
