"""The result message: ORU^R01, or an MDM with the same content."""

import base64
import logging
from collections import Counter
from collections.abc import Iterator

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.document import document_header, event_of
from gateway.delivery.hl7.obx import RETRACTED, Observation, coded, observations, text_line
from gateway.delivery.hl7.person_name import split_name
from gateway.delivery.hl7.report import Report
from gateway.delivery.hl7.site_style import in_words, template_values
from gateway.delivery.link import UnsendableError
from gateway.exports.dicom.common import SEX_CODES
from gateway.exports.wording import is_interpreted
from gateway.hl7.builder import Fields, Value, build, er7_text, site_segment, structure_fault, timestamp
from gateway.hl7.charsets import encode
from gateway.hl7.codes import CHARSETS, CODES
from gateway.hl7.overrides import overridden
from gateway.identity.identifiers import Components
from gateway.subject import Patient, Subject
from pipeline.priority import Priority

log = logging.getLogger(__name__)
_PRIORITIES = {Priority.CRITICAL: "S", Priority.NEEDS_REVIEW: "A"}
_ACKNOWLEDGEMENTS = {"original": ("", ""), "enhanced": ("AL", "NE"), "enhanced_application": ("AL", "AL")}


def oru(report: Report, destination: Hl7Destination, message_id: str) -> bytes:
    _check_identifiers(report.subject, destination.charset)
    said = _observations(report, destination)
    segments = list(_segments(report, destination, message_id, said))
    if destination.fields:
        segments = list(overridden(segments, destination.fields, template_values(report, said, message_id)))
    standard = [each for each in segments if not each[0].startswith("Z")]
    message = build(destination.structure, destination.version, standard)
    if fault := structure_fault(message):
        log.warning(
            "message %s for %s departs from HL7 %s and is sent as it is: %s",
            message_id,
            destination.name,
            destination.version,
            fault,
        )
    own = "".join(site_segment(*each) for each in segments if each[0].startswith("Z"))
    return encode(er7_text(message) + own, destination.charset)


def _check_identifiers(subject: Subject, charset: str) -> None:
    patient = subject.patient or Patient("")
    numbers = (subject.accession, subject.placer_number, subject.filler_number, subject.visit_number)
    try:
        "".join((patient.id, patient.issuer, *numbers)).encode(CHARSETS[charset])
    except UnicodeEncodeError:
        raise UnsendableError(
            f"the patient ID, order or visit number cannot be written in {charset}"
        ) from None


def _segments(
    report: Report, destination: Hl7Destination, message_id: str, said: list[Observation]
) -> Iterator[tuple[str, Fields]]:
    subject = report.subject
    order = report.order
    status = destination.preliminary_status if report.status == "P" else report.status
    priority = _PRIORITIES.get(report.urgency, "R")
    timing = ("", "", "", "", "", priority)
    reported_at = timestamp(report.reported_at)
    placer = _numbered(subject.placer_number, order.get("placer"))
    filler = _numbered(subject.filler_number, order.get("filler"))
    provider = order.get("ordering_provider", "")

    yield "MSH", _header(destination, message_id, reported_at, report)
    if "EVN" in destination.segments:
        yield "EVN", {1: event_of(report, destination), 2: reported_at}
    yield "PID", _patient(subject, order.get("patient_identifier")) | {18: order.get("account", "")}
    visit = _numbered(subject.visit_number, order.get("visit"))
    yield "PV1", {1: "1", 2: order.get("patient_class") or "U", 3: order.get("location", ""), 19: visit}
    if "ORC" in destination.segments:
        yield "ORC", {1: "RE", 2: placer, 3: filler, 7: timing, 12: provider}
    request: dict[int, Value] = {
        1: "1",
        2: placer,
        3: filler,
        4: order.get("service") or coded((CODES | destination.codes)["study"]),
        7: timestamp(report.recorded_at),
    }
    request |= {16: provider, 18: subject.accession, 22: reported_at, 24: "EC", 27: timing}
    # OBR-25 has no code for a retraction, and its X could cancel the order.
    request[25] = "C" if status == "W" else status
    if signer := report.signer:
        request[32] = [(signer.provider_id, *split_name(signer.by))]
    if "OBR" in destination.segments:
        yield "OBR", request
    if "TQ1" in destination.segments:
        yield "TQ1", {1: "1", 9: priority}
    if "TXA" in destination.segments:
        yield "TXA", document_header(report, destination, request)
    rows = list(_result_rows(report, destination, said, status))
    if status == "W":
        rows[1:1] = _withdrawn_rows(report, destination)
    repeats: Counter[Value] = Counter()
    for number, row in enumerate(rows, 1):
        repeats[row[3]] += 1
        yield "OBX", dict(sorted({1: str(number), 4: str(repeats[row[3]]), 14: request[7], **row}.items()))


def _result_rows(
    report: Report, destination: Hl7Destination, said: list[Observation], status: str
) -> Iterator[Fields]:
    """The fields of each OBX that differ from one to the next."""
    codes = CODES | destination.codes
    is_unread = (
        report.status == "P" and report.result and not is_interpreted(report.result, report.confirmation)
    )
    for each in in_words(said, codes) if destination.style == "text" else said:
        yield {
            2: each.value_type,
            3: coded(codes[each.code]),
            5: each.value,
            6: coded(codes.get(each.unit, "")),
            8: each.flag,
            11: "X" if is_unread and each.code == "impression" else status,
        }


def _withdrawn_rows(report: Report, destination: Hl7Destination) -> Iterator[Fields]:
    """Repeats each OBX that the receiver has after the first, under the code that it was sent with.

    A document is read as a whole, so the one that replaces it repeats only pointers. The console's link is
    emptied, since the ECG behind it may be another patient's by now.
    """
    sent = [each for each in (report.replaced.segments if report.replaced else ()) if each.name == "OBX"]
    for each in sent[1:]:
        value_type = each.value(2)
        if (value_type == "ED" and report.pdf) or ("TXA" in destination.segments and value_type != "RP"):
            continue
        is_emptied = value_type == "ED" or bool(report.link and report.link in each.value(5))
        value = "" if is_emptied else each.parts(5)
        yield {2: value_type, 3: tuple(each.parts(3)), 5: value, 6: each.parts(6), 11: "W"}


def _header(destination: Hl7Destination, message_id: str, sent_at: str, report: Report) -> Fields:
    accept, application = _ACKNOWLEDGEMENTS[destination.acknowledgement]
    kind = (
        ("MDM", event_of(report, destination))
        if "EVN" in destination.segments
        else coded(destination.message)
    )
    return {
        3: coded(destination.sending_application),
        4: coded(report.facility or destination.sending_facility),
        5: coded(destination.receiving_application),
        6: coded(destination.receiving_facility),
        7: sent_at,
        9: (*kind, "" if destination.version == "2.3" else destination.structure),
        10: message_id,
        11: destination.processing_id,
        15: accept,
        16: application,
        18: destination.charset,
    }


def _patient(subject: Subject, as_received: Components | None) -> dict[int, Value]:
    patient = subject.patient
    if patient is None or not patient.id:
        raise UnsendableError("the result has no patient")
    name = (patient.family_name, patient.given_name, patient.middle_name)
    return {
        1: "1",
        3: _identifier(patient, as_received),
        # The field is required. HL7's "" would erase the name that the receiver has, so say "unspecified".
        5: name if any(name) else ("", "", "", "", "", "", "U"),
        7: patient.birth_date.isoformat().replace("-", "") if patient.birth_date else "",
        8: SEX_CODES[patient.sex],
    }


def _identifier(patient: Patient, as_received: Components | None) -> Value:
    """As the feed gave it. An ID from a scan alone is a medical record number unless it says otherwise."""
    parts = [*(as_received or [patient.id]), "", "", "", ""]
    parts[3] = (patient.issuer, patient.issuer_oid, patient.issuer_oid_type)
    parts[4] = patient.id_type or ("" if as_received else "MR")
    return parts


def _numbered(number: str, as_ordered: Components | None) -> Value:
    """With the namespace that the order gave it, if it is the order's number."""
    return as_ordered if as_ordered and as_ordered[0] == number else number


def _observations(report: Report, destination: Hl7Destination) -> list[Observation]:
    pdf_type = coded(destination.pdf_type)
    if report.result is None:
        found = [text_line(RETRACTED)]
    else:
        codes = CODES | destination.codes
        found = list(observations(report.result, codes, report.notes, report.confirmation, report.subject))
        if report.subject.study_uid:
            found.append(Observation("ST", "study_uid", report.subject.study_uid))
        if report.link:
            found.append(Observation("RP", "link", (report.link, "ECGGW", "TEXT", "HTML")))
    if report.pdf_link:
        found.append(Observation("RP", "report", (report.pdf_link, *pdf_type)))
    if report.pdf:
        found.append(
            Observation("ED", "report", (*pdf_type, "Base64", base64.b64encode(report.pdf).decode()))
        )
    return found
