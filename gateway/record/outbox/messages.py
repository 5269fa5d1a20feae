"""Fills the outbox, in the transaction that makes the version it speaks of."""

import secrets
import uuid
from collections.abc import Sequence
from operator import attrgetter

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.patient_lookup import survivor
from gateway.record.outbox.routing import forget_unrouted, route, substance
from gateway.record.results.addressee import Addressee, addressee_of, for_patient, has_other_id
from gateway.record.results.overreads import signed_version
from pipeline.priority import Priority
from storage.outbox import Message
from storage.records import Ecg, Result
from storage.register import Patient
from storage.states import SIGNED, TAKING_BACK, UNDELIVERED, Change, MessageKind, MessageState

CRITICAL_RANK, LIVE_RANK = 0, 2
_CRITICAL_ARCHIVE_RANK, _ARCHIVE_RANK = 3, 4
RESULTS = (MessageKind.ORU, MessageKind.DIAGNOSTIC_REPORT)
DICOM_OBJECTS = (MessageKind.WAVEFORM, MessageKind.SOURCE, MessageKind.REPORT)
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def new_number() -> str:
    """Fits MSH-10 and OBR-3. Random, so that a restored database never uses one a second time."""
    return "".join(secrets.choice(_ALPHABET) for _ in range(16))


def new_uid() -> str:
    return f"2.25.{uuid.uuid4().int}"


def new_message_id(kind: MessageKind) -> str:
    return new_number() if kind in (*RESULTS, MessageKind.RETRACTION) else new_uid()


def messages_of(session: Session, ecg: Ecg) -> Sequence[Message]:
    """Locked, so that no sender moves one on while we decide what becomes of it."""
    query = select(Message).where(Message.ecg_id == ecg.id).order_by(Message.id).with_for_update()
    return session.scalars(query.execution_options(populate_existing=True)).all()


def reported(session: Session, ecg: Ecg, report_number: str) -> list[Message]:
    """The messages that carry one report: what was said about this ECG for one patient and order."""
    return [
        message
        for message in messages_of(session, ecg)
        if message.kind not in TAKING_BACK and message.result.addressee.get("report_number") == report_number
    ]


def enqueue(session: Session, config: Config, ecg: Ecg) -> None:
    """Queues the newest version for every destination whose routes take it, once."""
    result = ecg.current
    earlier = reported(session, ecg, ecg.report_number)
    if any(message.result is result for message in earlier) or _repeats_final(result, earlier):
        return
    rank = CRITICAL_RANK if result.priority == Priority.CRITICAL else LIVE_RANK
    if ecg.item.backlog:
        rank = _CRITICAL_ARCHIVE_RANK if rank == CRITICAL_RANK else _ARCHIVE_RANK
    wanted = [
        (destination.name, kind)
        for destination in route(session, config, ecg, earlier)
        for kind in destination.takes
        if _is_due(kind, result, [message for message in earlier if message.destination == destination.name])
    ]
    for message in earlier:
        if message.state == MessageState.PARKED and (message.destination, message.kind) in wanted:
            message.state = MessageState.CANCELLED
    _add(session, [_message(result, *each, rank, ecg.patient) for each in wanted])


def take_back(session: Session, config: Config, ecg: Ecg) -> None:
    """Stops what has not left yet, and retracts what may have arrived. The newest version must be the W."""
    result = ecg.current
    earlier = reported(session, ecg, result.addressee["report_number"])
    forget_unrouted(session, ecg)
    for message in earlier:
        if message.state in UNDELIVERED:
            message.state = MessageState.CANCELLED
    # A merge that was undone can have left one report in two charts.
    arrived = {(each.destination, _chart(each)): each for each in earlier if each.payload_key}
    kinds = {each.name: each.retracts_with for each in config.destinations}
    retractions = []
    for (destination, chart), sent in arrived.items():
        if kind := kinds.get(destination):
            # An EHR has moved the result with any merge since. An archive has the object as it was sent.
            addressee = (
                for_patient(result.addressee, chart) if kind == MessageKind.RETRACTION else sent.sent_to
            )
            retractions.append(_message(result, destination, kind, CRITICAL_RANK, sent.patient, addressee))
    _add(session, retractions)


def charts_reached(session: Session, ecg: Ecg) -> list[Patient]:
    """The chart of each message of the present report that may have arrived, oldest first."""
    return [_chart(message) for message in reported(session, ecg, ecg.report_number) if message.payload_key]


def readdress(session: Session, ecg: Ecg, *, ids_only: bool = False) -> bool:
    """Replaces the undelivered messages whose patient, order or visit is out of date. True if there were any.

    One that may have arrived keeps its bytes, unless it was refused or has the wrong patient ID.
    """
    messages, replacements, is_changed = messages_of(session, ecg), [], False
    for message in messages:
        if message.state not in UNDELIVERED or message.kind == MessageKind.REJECTION_NOTE:
            continue
        if message.kind == MessageKind.RETRACTION and message.patient:
            patient: Patient | None = message.patient
            wanted = for_patient(message.sent_to, _chart(message))
        elif message.kind != MessageKind.RETRACTION and message.sent_to["report_number"] == ecg.report_number:
            patient, wanted = ecg.patient, addressee_of(ecg)
        else:
            continue
        may_change = not ids_only and (message.state == MessageState.PARKED or not message.payload_key)
        if has_other_id(wanted, message.sent_to) or (may_change and wanted != message.sent_to):
            if not is_outdated(message, messages):
                replacements.append(
                    _message(message.result, message.destination, message.kind, message.rank, patient, wanted)
                )
                replacements[-1].created_at = message.created_at
            message.state, is_changed = MessageState.CANCELLED, True
    _add(session, replacements)
    return is_changed


def is_outdated(message: Message, messages: Sequence[Message]) -> bool:
    """An old version sent after a newer one would replace it at the receiver."""
    return message.kind not in TAKING_BACK and any(
        later.id > message.id and (later.destination, later.kind) == (message.destination, message.kind)
        for later in messages
        if later.state != MessageState.CANCELLED
    )


def last_final(ecg: Ecg) -> Result | None:
    """The last version that stood as signed for the present patient and order."""
    signed = (row for row in reversed(ecg.results) if row.report_status in SIGNED)
    return next((row for row in signed if row.addressee["report_number"] == ecg.report_number), None)


def cancel_stale_comparisons(session: Session, ecg: Ecg) -> None:
    """Stops what waits to tell of a prior that is no longer the ECG's. The newest version takes its place."""
    if any(row.prior_id not in (None, ecg.prior_id) for row in ecg.results):
        for message in reported(session, ecg, ecg.report_number):
            is_stale = message.result.prior_id not in (None, ecg.prior_id)
            if is_stale and message.state in UNDELIVERED and message.kind != MessageKind.SOURCE:
                message.state = MessageState.CANCELLED


def _repeats_final(result: Result, earlier: Sequence[Message]) -> bool:
    """Whatever the machine has done since, a signed report is sent again only if it reads differently."""
    if result.report_status not in SIGNED or not earlier:
        return False
    last = max((message.result for message in earlier), key=lambda row: row.version)
    return last.report_status in SIGNED and all(
        part(last) == part(result) for part in (attrgetter("overread", "comparison"), _dating)
    )


def _dating(result: Result) -> int:
    """How often its date has been corrected."""
    return sum(row.change == Change.REDATED and row.version <= result.version for row in result.ecg.results)


def _is_due(kind: MessageKind, result: Result, before: list[Message]) -> bool:
    """`before` is what this destination has had of the same report."""
    alike = [message for message in before if message.kind == kind]
    if kind == MessageKind.SOURCE:
        return bool(result.ecg.pages) and not alike
    if kind == MessageKind.WAVEFORM:
        return bool(signed_version(result).leads) and not (
            alike and _content(alike[-1].result, alike[-1].sent_to) == _content(result, result.addressee)
        )
    return True


def _content(result: Result, addressee: Addressee) -> object:
    """A confirmation that changes nothing needs no second waveform in the PACS."""
    return substance(result), addressee["patient"], _dating(result)


def _chart(message: Message) -> Patient:
    patient = message.patient or message.ecg.patient
    assert patient
    return survivor(patient)


def _message(
    result: Result,
    destination: str,
    kind: MessageKind,
    rank: int,
    patient: Patient | None,
    addressee: Addressee | None = None,
) -> Message:
    return Message(
        ecg=result.ecg,
        result=result,
        patient=patient,
        addressee=addressee,
        destination=destination,
        kind=kind,
        message_id=new_message_id(kind),
        rank=rank,
    )


def _add(session: Session, messages: list[Message]) -> None:
    if not messages:
        return
    # Messages about one ECG leave in order, so an urgent one lends its rank to those ahead of it.
    rank = min(message.rank for message in messages)
    for ahead in messages_of(session, messages[0].ecg):
        if ahead.state == MessageState.PENDING:
            ahead.rank = min(ahead.rank, rank)
    session.add_all(messages)
    session.flush()


def left_in_archives(session: Session, ecg: Ecg) -> list[Message]:
    """Objects sent under a patient from whom the ECG was later taken. DICOM has no way to delete them."""
    sent = session.scalars(select(Message).where(Message.ecg_id == ecg.id, Message.payload_key.is_not(None)))
    objects = (message for message in sent if message.kind in DICOM_OBJECTS)
    return [message for message in objects if message.result.addressee["study_uid"] != ecg.study_uid]


def is_overtaken(session: Session, message: Message) -> bool:
    """Whether a newer version has left already. Sending this one again would replace it at the receiver."""
    if message.kind in RESULTS:
        same = Message.ecg_id == message.ecg_id
    elif message.kind == MessageKind.RETRACTION:
        # Release 1.0.0 gave a retracted report's number to the next ECG of the same order.
        same = Message.patient_id == message.patient_id
    else:
        return False
    return any(
        later.destination == message.destination
        and later.kind in RESULTS
        and later.id > message.id
        and later.payload_key
        and (message.kind in RESULTS or later.sent_to["report_number"] == message.sent_to["report_number"])
        for later in session.scalars(select(Message).where(same))
    )
