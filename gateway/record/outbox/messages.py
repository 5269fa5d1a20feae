"""An ECG's messages: their numbers, their place in the queue, and which report each belongs to."""

import secrets
import uuid
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.patient_lookup import survivor
from pipeline.priority import Priority
from storage.outbox import Message
from storage.records import Ecg, Result
from storage.register import Patient
from storage.states import TAKING_BACK, MessageKind, MessageState, ReportStatus

CRITICAL_RANK = 0
LIVE_RANK = 2
_CRITICAL_BACKLOG_RANK = 3
_BACKLOG_RANK = 4
RESULTS = (MessageKind.ORU, MessageKind.DIAGNOSTIC_REPORT)
DICOM_OBJECTS = (MessageKind.SOURCE, MessageKind.WAVEFORM, MessageKind.REPORT)
TAKEN = (MessageState.DELIVERED, MessageState.AWAITING)
"""The destination has said that it has the message."""
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def new_number() -> str:
    """Fits MSH-10 and OBR-3. Random, so that a restored database never uses one a second time."""
    return "".join(secrets.choice(_ALPHABET) for _ in range(16))


def new_uid() -> str:
    return f"2.25.{uuid.uuid4().int}"


def new_message_id(kind: MessageKind) -> str:
    return new_number() if kind in (*RESULTS, MessageKind.RETRACTION) else new_uid()


def rank_of(row: Result) -> int:
    is_critical = row.priority == Priority.CRITICAL
    if row.ecg.item.backlog:
        return _CRITICAL_BACKLOG_RANK if is_critical else _BACKLOG_RANK
    return CRITICAL_RANK if is_critical else LIVE_RANK


def messages_of(session: Session, ecg: Ecg, *, lock: bool = False) -> list[Message]:
    """Oldest first. While they are locked, no sender moves one on."""
    query = select(Message).where(Message.ecg_id == ecg.id).order_by(Message.id)
    if lock:
        query = query.with_for_update().execution_options(populate_existing=True)
    return list(session.scalars(query))


def chart_of(message: Message) -> Patient:
    """The chart that the message is in, after any merge since."""
    patient = message.patient or message.ecg.patient
    assert patient
    return survivor(patient)


def retraction_of(message: Message) -> Result | None:
    """The version that ended the message's report. None while that report stands."""
    later = message.ecg.results[message.result.version - 1 :]
    return next((row for row in later if row.report_status == ReportStatus.RETRACTED), None)


def is_standing(message: Message) -> bool:
    """Whether it carries the ECG's present report; for a DICOM object, in its present study."""
    if message.kind in TAKING_BACK or retraction_of(message):
        return False
    return message.kind in RESULTS or message.sent_to.study_uid == message.ecg.study_uid


def charts_reached(session: Session, ecg: Ecg) -> list[Patient]:
    """The chart of each message of the present report that may have arrived, oldest first."""
    messages = messages_of(session, ecg, lock=True)
    return [chart_of(each) for each in messages if each.payload_key and is_standing(each)]


def is_superseded(message: Message, messages: Sequence[Message]) -> bool:
    """Whether a later message takes its place. Sent after that one, it would replace it at the receiver."""
    return message.kind not in TAKING_BACK and any(
        later.id > message.id and (later.destination, later.kind) == (message.destination, message.kind)
        for later in messages
        if later.state != MessageState.CANCELLED or later.payload_key
    )


def is_overtaken(session: Session, message: Message) -> bool:
    """Whether a later message has left already. The sender asks, since a late refusal can requeue one."""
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
        and (message.kind in RESULTS or later.sent_to.report_number == message.sent_to.report_number)
        for later in session.scalars(select(Message).where(same))
    )
