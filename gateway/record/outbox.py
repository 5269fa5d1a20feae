"""Fills the outbox, in the transaction that makes the version it speaks of."""

import secrets
import uuid
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from storage.queues import Message
from storage.records import Ecg, Result
from storage.states import SIGNED, UNDELIVERED, MessageKind, MessageState

CRITICAL_RANK, LIVE_RANK = 0, 2
"""A backlog's messages rank one behind these."""
TAKING_BACK = (MessageKind.RETRACTION, MessageKind.REJECTION_NOTE)
DICOM_OBJECTS = (MessageKind.WAVEFORM, MessageKind.SOURCE, MessageKind.REPORT)
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def new_number() -> str:
    """Fits MSH-10 and OBR-3. Random, so that a restored database never uses one a second time."""
    return "".join(secrets.choice(_ALPHABET) for _ in range(16))


def new_uid() -> str:
    return f"2.25.{uuid.uuid4().int}"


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
    """Queues the newest version for every destination, once."""
    result = ecg.current
    earlier = reported(session, ecg, ecg.report_number)
    if any(message.result is result for message in earlier) or not _may_follow(ecg, result):
        return
    rank = CRITICAL_RANK if result.priority == "critical" else LIVE_RANK
    if ecg.item.backlog:
        rank += 1
    wanted = [
        (destination.name, kind)
        for destination in config.destinations
        for kind in destination.takes
        if _is_due(kind, result, [message for message in earlier if message.destination == destination.name])
    ]
    for message in earlier:
        if message.state == MessageState.PARKED and (message.destination, message.kind) in wanted:
            message.state = MessageState.CANCELLED
    _add(session, result, wanted, rank)


def take_back(session: Session, config: Config, ecg: Ecg) -> None:
    """Stops what has not left yet, and retracts what may have arrived. The newest version must be the W."""
    result = ecg.current
    earlier = reported(session, ecg, result.addressee["report_number"])
    arrived = {message.destination for message in earlier if message.payload_key}
    for message in earlier:
        if message.state in UNDELIVERED:
            message.state = MessageState.CANCELLED
    wanted = [
        (each.name, each.retracts_with)
        for each in config.destinations
        if each.retracts_with and each.name in arrived
    ]
    _add(session, result, wanted, CRITICAL_RANK)


def last_final(ecg: Ecg) -> Result | None:
    """The last version that a person signed for the present patient and order."""
    signed = (row for row in reversed(ecg.results) if row.report_status in SIGNED)
    return next((row for row in signed if row.addressee["report_number"] == ecg.report_number), None)


def _may_follow(ecg: Ecg, result: Result) -> bool:
    """A machine result does not replace a signed one in the EHR, unless it has newly turned critical."""
    final = last_final(ecg)
    return (
        final is None or final is result or (result.priority == "critical" and final.priority != "critical")
    )


def _is_due(kind: MessageKind, result: Result, before: list[Message]) -> bool:
    """`before` is what this destination has had of the same report."""
    alike = [message for message in before if message.kind == kind]
    if kind == MessageKind.SOURCE:
        return bool(result.ecg.pages) and not alike
    if kind == MessageKind.WAVEFORM:
        return bool(result.leads) and not (alike and _content(alike[-1].result) == _content(result))
    return True


def _content(result: Result) -> object:
    """A confirmation that changes nothing needs no second waveform in the PACS."""
    return result.bundle_key, result.addressee["patient"]


def _add(session: Session, result: Result, wanted: list[tuple[str, MessageKind]], rank: int) -> None:
    # Messages about one ECG leave in order, so an urgent one lends its rank to those ahead of it.
    for message in messages_of(session, result.ecg):
        if message.state == MessageState.PENDING:
            message.rank = min(message.rank, rank)
    for destination, kind in wanted:
        message_id = new_number() if kind in (MessageKind.ORU, MessageKind.RETRACTION) else new_uid()
        session.add(
            Message(
                ecg=result.ecg,
                result=result,
                destination=destination,
                kind=kind,
                message_id=message_id,
                rank=rank,
            )
        )
    session.flush()


def left_in_archives(session: Session, ecg: Ecg) -> list[Message]:
    """Objects sent under a patient from whom the ECG was later taken. DICOM has no way to delete them."""
    sent = session.scalars(select(Message).where(Message.ecg_id == ecg.id, Message.payload_key.is_not(None)))
    objects = (message for message in sent if message.kind in DICOM_OBJECTS)
    return [message for message in objects if message.result.addressee["study_uid"] != ecg.study_uid]


def is_overtaken(session: Session, message: Message) -> bool:
    """Whether a newer version has left already. Sending this one again would replace it at the receiver."""
    later = select(Message).where(Message.ecg_id == message.ecg_id, Message.id > message.id)
    return message.kind == MessageKind.ORU and any(
        (each.destination, each.kind) == (message.destination, message.kind) and each.payload_key
        for each in session.scalars(later)
    )
