"""Orders and patient news from the hospital's HL7 feed."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.hl7 import Hl7Listener
from gateway.hl7.er7 import Hl7Error, Received, Segment
from gateway.identity.claim import Claim, claim_from_fields
from gateway.identity.dates import parse_time
from gateway.identity.registry import OrderNotice, keep_order, merge_patients, register_patient
from gateway.identity.tags import valid_uid
from gateway.record.release import reconsider
from gateway.runtime.installation import Gateway
from gateway.text import one_line
from storage.journal import audit

ACTOR = "hl7"
_ORDERS = {("ORM", "O01"), ("ORM", ""), ("OMG", "O19")}
_PATIENT_NEWS = {"A01", "A04", "A05", "A08", "A28", "A31"}
_MERGES = {"A18", "A34", "A40"}
_CANCELLING = {"CA", "CR", "OC", "DC", "DR", "OD"}
_OTHER_DEPARTMENTS = {
    "LAB",
    "CH",
    "HM",
    "MB",
    "BLB",
    "SP",
    "RAD",
    "RX",
    "CT",
    "NMR",
    "NMS",
    "US",
    "CUS",
    "PHR",
}


def apply_message(gateway: Gateway, settings: Hl7Listener, message: Received) -> None:
    """Returns once the news is committed, and with it the release of the ECGs that were waiting for it."""
    kind, event = message.header.value(9), message.header.value(9, 2) or message.first("EVN").value(1)
    if kind == "ADT" and event not in _PATIENT_NEWS | _MERGES:
        # Feeds carry transfers and discharges too. Refusing those would stall the sender's queue.
        return
    if kind != "ADT" and (kind, event) not in _ORDERS:
        raise Hl7Error(200, "only ORM, OMG, ADT and ACK messages are accepted")
    config = gateway.config
    with gateway.database.writing() as session:
        numbers: set[str] = set()
        if kind != "ADT":
            patient_ids, numbers = _apply_orders(session, config, settings, message)
        elif event in _MERGES:
            patient_ids = _apply_merges(session, config, message)
        else:
            claim = _patient(config, message.first("PID"))
            patient_ids = {claim.patient_id, register_patient(session, claim).identifier}
        reconsider(session, config, patient_ids, numbers)


def _apply_orders(
    session: Session, config: Config, settings: Hl7Listener, message: Received
) -> tuple[set[str], set[str]]:
    groups = list(_order_groups(message))
    if not groups:
        raise Hl7Error(100, "the order has no ORC segment")
    patient_ids, numbers = set[str](), set[str]()
    for group in groups:
        notice = _notice(config, settings, group)
        if not notice.numbers:
            raise Hl7Error(101, "the order has no placer, filler or accession number")
        patient = None
        is_new = notice.state == "open"
        if _is_ecg_order(settings, group.first("OBR")) and (is_new or message.first("PID").value(3)):
            patient = register_patient(session, _patient(config, message.first("PID")))
            patient_ids |= {patient.identifier}
        elif is_new:
            continue
        if order := keep_order(session, patient, notice):
            numbers |= notice.numbers
            audit(session, ACTOR, "order", order_row=order.id, state=order.state)
    return patient_ids, numbers


def _order_groups(message: Received) -> Iterator[Received]:
    """Each order as a message of its own, behind the segments that all of them share."""
    starts = [index for index, segment in enumerate(message.segments) if segment.name == "ORC"]
    for start, end in zip(starts, [*starts[1:], None], strict=False):
        yield Received(message.segments[: starts[0]] + message.segments[start:end])


def _is_ecg_order(settings: Hl7Listener, request: Segment) -> bool:
    if settings.order_codes:
        return request.value(4) in settings.order_codes or request.value(4, 4) in settings.order_codes
    return request.value(24).upper() not in _OTHER_DEPARTMENTS


def _notice(config: Config, settings: Hl7Listener, group: Received) -> OrderNotice:
    common, request, visit = group.first("ORC"), group.first("OBR"), group.first("PV1")
    details = {
        "placer": _either(common.parts(2), request.parts(2)),
        "filler": _either(common.parts(3), request.parts(3)),
        "service": request.parts(4)[:6],
        "ordering_provider": _either(common.parts(12), request.parts(16))[:6],
        "patient_class": visit.parts(2)[:1],
        "location": visit.parts(3)[:4],
        "visit": visit.parts(19)[:5],
        "account": group.first("PID").parts(18)[:5],
    }
    details = {name: [one_line(part)[:200] for part in parts] for name, parts in details.items()}
    control, progress = common.value(1).upper(), common.value(5).upper()
    cancelled = control in _CANCELLING or progress in ("CA", "DC")
    times = (group.first("TQ1").value(7), common.value(7, 4), request.value(27, 4), request.value(6))
    return OrderNotice(
        placer_number=details["placer"][0],
        filler_number=details["filler"][0],
        accession=one_line(request.value(int(settings.accession_field.removeprefix("OBR-"))))[:200],
        visit=details["visit"][0],
        study_uid=valid_uid(group.first("ZDS").value(1)),
        due_at=_time(config, next(filter(None, times), "")),
        state="cancelled"
        if cancelled
        else "completed"
        if progress == "CM"
        else "open"
        if control == "NW"
        else None,
        details={name: parts for name, parts in details.items() if any(parts)},
    )


def _apply_merges(session: Session, config: Config, message: Received) -> set[str]:
    patient_ids, surviving = set[str](), None
    for segment in message.segments:
        if segment.name == "PID":
            surviving = _patient(config, segment)
        elif segment.name == "MRG" and surviving:
            identifier, issuer = _identifier(config, segment, 1)
            retired = Claim("HL7 feed", identifier, issuer or surviving.issuer).cleaned()
            if not retired.patient_id:
                raise Hl7Error(101, "MRG-1 holds no usable patient ID")
            merge_patients(session, retired, surviving)
            audit(
                session, ACTOR, "patients_merged", retired=retired.patient_id, surviving=surviving.patient_id
            )
            patient_ids |= {retired.patient_id, surviving.patient_id}
    if not patient_ids:
        raise Hl7Error(100, "a merge needs a PID and an MRG segment")
    return patient_ids


def _patient(config: Config, segment: Segment) -> Claim:
    identifier, issuer = _identifier(config, segment, 3)
    values = dict(zip(("family_name", "given_name", "middle_name"), segment.parts(5), strict=False))
    values |= {"patient_id": identifier, "issuer": issuer or config.identity.issuer}
    claim = claim_from_fields(
        "HL7 feed", values | {"birth_date": segment.value(7)[:8], "sex": segment.value(8)}
    )
    if not claim.patient_id:
        raise Hl7Error(101, "PID-3 holds no usable patient ID")
    return claim


def _identifier(config: Config, segment: Segment, field: int) -> tuple[str, str]:
    """Of several IDs: the one from our own issuer, then the medical record number, then the first."""
    listed = [[*parts, "", "", "", ""] for parts in segment.repetitions(field)]
    own = config.identity.issuer
    best = max(
        listed, key=lambda parts: (bool(parts[0]), bool(own) and parts[3] == own, parts[4] in ("MR", "MRN"))
    )
    return best[0], best[3]


def _either(first: list[str], second: list[str]) -> list[str]:
    return first if any(first) else second


def _time(config: Config, text: str) -> datetime | None:
    with suppress(ValueError):
        return parse_time(text, zone=config.zone)
    return None
