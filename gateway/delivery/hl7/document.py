"""What an MDM has beside the segments of an ORU, by chapter 9 of the standard."""

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.obx import coded
from gateway.delivery.hl7.person_name import split_name
from gateway.delivery.hl7.report import Report
from gateway.hl7.builder import Fields, Value, timestamp

_CARDIODIAGNOSTICS = "CD"
_ACTION_TIME = 15
"""The component of TXA-22 that says when it was signed."""
_CHANGE_REASONS = {"P": "Read again", "F": "Signed", "C": "Corrected", "W": "Retracted: sent in error"}


def document_header(report: Report, destination: Hl7Destination, request: Fields) -> Fields:
    """TXA. `request` is the OBR. A document is numbered by its report's filler number."""
    gateway = (coded(destination.sending_application)[0], "ECG gateway")
    signer = (report.signer.provider_id, *split_name(report.signer.by)) if report.signer else None
    fields: dict[int, Value] = {
        1: "1",
        2: _CARDIODIAGNOSTICS,
        3: "AP" if report.pdf else "TX",
        4: request[7],
        # The standard wants TXA-5 with TXA-4, and TXA-7 and TXA-11 for all but a dictation.
        5: signer or request[16] or gateway,
        6: request[22],
        7: request[22],
        11: gateway,
        12: _numbered(request[3], report.document),
        14: request[2],
        15: request[3],
        17: "LA" if signer else "PA",
        19: "AV",
    }
    if event_of(report, destination) == "T10":
        fields[13] = _number_sent(report) or _numbered(request[3], report.parent_document)
        fields[21] = _CHANGE_REASONS[report.status]
    elif destination.replace_with == "T02":
        fields[12] = _number_sent(report) or request[3]
        if report.status == "W":
            fields[19] = "CA" if destination.version >= "2.4" else "OB"
    if signer and report.signer:
        fields[22] = [*signer, *[""] * (_ACTION_TIME - len(signer) - 1), timestamp(report.signer.at)]
    return dict(sorted(fields.items()))


def event_of(report: Report, destination: Hl7Destination) -> str:
    """A retraction is a replacement too: T11 cancels only a document that never was available."""
    return "T10" if destination.replace_with == "T10" and report.parent_document else "T02"


def _number_sent(report: Report) -> list[str] | None:
    """The receiver's number for the last document, which may have gone out under other settings."""
    number = report.replaced.first("TXA").parts(12) if report.replaced else []
    return number if any(number) else None


def _numbered(filler: Value, suffix: str) -> Value:
    return filler + suffix if isinstance(filler, str) else [f"{filler[0]}{suffix}", *filler[1:]]
