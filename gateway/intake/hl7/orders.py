"""ORM and OMG messages."""

from collections.abc import Iterator

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.hl7 import Hl7Listener
from gateway.hl7.er7 import Hl7Error, Received, Segment
from gateway.identity.claims.dicom_tags import valid_uid
from gateway.identity.identifiers import Components, text_at
from gateway.identity.order_lookup import is_ecg_order, may_be_ecg_order
from gateway.identity.patient_lookup import survivor
from gateway.intake.hl7.fields import identifiers, patient_notice, time_of, visit_notice, whole
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.orders import OrderEvent, OrderNotice, add_order, known_orders, update_order
from gateway.record.register.patients import find_registered, register
from gateway.text import one_line
from storage.register import Patient

# ORC-1, from table 0119. An order that is replaced is cancelled; its replacement comes as RO.
_CONTROLS = {
    OrderEvent.NEW: ("NW", "RO", "SN", "CH"),
    OrderEvent.CHANGE: ("XO", "XX", "XR"),
    OrderEvent.SUSPEND: ("HD", "HR", "OH"),
    OrderEvent.RESUME: ("RL", "OR", "OE"),
    OrderEvent.DISCONTINUE: ("DC", "DR", "OD"),
    OrderEvent.CANCEL: ("CA", "CR", "OC", "RP", "RQ", "RU", "UA"),
}
# ORC-5, from table 0038.
_STATUSES = {
    "CA": OrderEvent.CANCEL,
    "RP": OrderEvent.CANCEL,
    "DC": OrderEvent.DISCONTINUE,
    "HD": OrderEvent.SUSPEND,
    "CM": OrderEvent.COMPLETE,
}
_UNDER_WAY = ("SC", "IP")
_ENDING = (OrderEvent.CANCEL, OrderEvent.DISCONTINUE)
_OTHER_REQUESTS = ("RXO", "RXE", "RQD", "ODS", "ODT")
"""Pharmacy, supplies and diet."""


def apply_orders(
    session: Session, config: Config, settings: Hl7Listener, message: Received, changes: ChangeSet
) -> None:
    groups = list(_groups(message))
    if not groups:
        raise Hl7Error(100, "the order has no ORC segment")
    if sum(segment.name == "PID" for segment in message.segments) > 1:
        raise Hl7Error(100, "the order has more than one PID segment")
    # Any order says who its patient is, and triage needs their age and sex.
    if not settings.order_codes and identifiers(message.first("PID"), 3):
        register(session, config.identity, patient_notice(config, message.first("PID")), changes)
    for group in groups:
        if not any(segment.name in _OTHER_REQUESTS for segment in group.segments):
            _apply(session, config, settings, group, changes)


def _apply(
    session: Session, config: Config, settings: Hl7Listener, group: Received, changes: ChangeSet
) -> None:
    notice, pid, request = _notice(config, settings, group), group.first("PID"), group.first("OBR")
    if not notice.numbers:
        raise Hl7Error(101, "the order has no placer, filler or accession number")
    is_new = notice.event == OrderEvent.NEW
    is_wanted = may_be_ecg_order(settings.order_codes, whole(request, 4), request.value(24))
    known = known_orders(session, config, notice)
    if not (identifiers(pid, 3) or (is_new and is_wanted)):
        if len({order.patient for order in known}) > 1:
            raise Hl7Error(205, "orders of several patients have this number; send the PID or the namespace")
        order = next(iter(known), None)
    else:
        person = patient_notice(config, pid)
        # A cancellation that overtakes its order is kept, whatever it leaves unsaid.
        is_kept = is_wanted or (notice.is_ecg is None and notice.event in _ENDING)
        if is_kept:
            patient: Patient | None = register(session, config.identity, person, changes, is_fresh=is_new)
        else:
            patient = find_registered(session, config.identity, person)
        order = next((each for each in known if patient and each.patient is survivor(patient)), None)
        if order is None and patient and is_kept and (notice.is_ecg is not None or not known):
            order = add_order(session, patient, notice)
    if order:
        update_order(session, order, notice, changes)


def _groups(message: Received) -> Iterator[Received]:
    """Each request as a message of its own: its segments, those of its ORC, and those that all share."""
    shared, *orders = _cut_at("ORC", message.segments)
    for order in orders:
        common, *requests = _cut_at("OBR", order)
        for request in requests or [()]:
            yield Received(shared + request + common)


def _cut_at(name: str, segments: tuple[Segment, ...]) -> list[tuple[Segment, ...]]:
    starts = [index for index, segment in enumerate(segments) if segment.name == name]
    return [segments[start:end] for start, end in zip([0, *starts], [*starts, len(segments)], strict=True)]


def _notice(config: Config, settings: Hl7Listener, group: Received) -> OrderNotice:
    common, request = group.first("ORC"), group.first("OBR")
    service, provider = whole(request, 4, 6), common.parts(12) if any(common.parts(12)) else request.parts(16)
    details = visit_notice(config, group.first("PID"), group.first("PV1")).details | {
        "placer": _number(common, request, 2),
        "filler": _number(common, request, 3),
        "service": service,
        "indication": [one_line(request.value(31, 2) or request.value(31) or request.value(13))[:200]],
        "ordering_provider": [one_line(part)[:200] for part in provider[:6]],
    }
    times = (group.first("TQ1").value(7), common.value(7, 4), request.value(27, 4), request.value(6))
    says_what = service or request.value(24)
    return OrderNotice(
        _event(common.value(1).upper(), common.value(5).upper()),
        placer_number=text_at(details["placer"]),
        filler_number=text_at(details["filler"]),
        accession=text_at(whole(request, int(settings.accession_field.removeprefix("OBR-")))),
        visit=text_at(details.get("visit")),
        study_uid=valid_uid(group.first("ZDS").value(1)),
        due_at=time_of(config, next(filter(None, times), "")),
        is_ecg=is_ecg_order(settings.order_codes, service, request.value(24)) if says_what else None,
        details={name: parts for name, parts in details.items() if any(parts)},
    )


def _number(common: Segment, request: Segment, field: int) -> Components:
    """The ORC's, unless the request has one of its own or gives the same one in full."""
    ours, theirs = whole(common, field, 4), whole(request, field, 4)
    if text_at(theirs) and text_at(theirs) != text_at(ours) and text_at(ours):
        return theirs if request.value(1) not in ("", "1") else ours
    return max(ours, theirs, key=len)


def _event(control: str, status: str) -> OrderEvent:
    asked = next((event for event, codes in _CONTROLS.items() if control in codes), OrderEvent.STATUS)
    if asked in _ENDING or (asked == OrderEvent.RESUME and status == "HD"):
        return asked
    if control == "SC" and status in _UNDER_WAY:
        return OrderEvent.RESUME
    return _STATUSES.get(status, asked)
