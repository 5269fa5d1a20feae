"""What an MDM^T02 has beside the segments of an ORU."""

from gateway.delivery.hl7.report import Report
from gateway.hl7.builder import Fields, Value, timestamp

_CARDIODIAGNOSTICS = "CD"
_ACTION_TIME = 15
"""The component of TXA-22 that says when it was signed."""


def document_header(report: Report, version: str, request: Fields) -> Fields:
    """TXA. `request` is the OBR. A document is numbered by its report's filler number."""
    signed = report.signer
    withdrawn = "CA" if version >= "2.4" else "OB"
    fields: dict[int, Value] = {
        1: "1",
        2: _CARDIODIAGNOSTICS,
        3: "AP" if report.pdf else "TX",
        4: request[7],
        6: request[22],
        12: _numbered(request[3], report.document),
        14: request[2],
        15: request[3],
        17: "LA" if signed else "PA",
        19: withdrawn if report.status == "W" else "AV",
    }
    if report.parent_document:
        fields[13] = _numbered(request[3], report.parent_document)
    if signed:
        fields[22] = [signed.provider_id, signed.by, *[""] * (_ACTION_TIME - 3), timestamp(signed.at)]
    return fields


def event_of(report: Report) -> str:
    return "T10" if report.parent_document else "T02"


def _numbered(filler: Value, suffix: str) -> Value:
    return filler + suffix if isinstance(filler, str) else [f"{filler[0]}{suffix}", *filler[1:]]
