"""Fills the outbox, in the transaction that makes the version it speaks of."""

import secrets
import uuid
from collections.abc import Iterator, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.interfaces import DicomDestination
from storage.queues import UNDELIVERED, Message
from storage.records import Ecg, Result

CRITICAL_RANK, LIVE_RANK = 0, 2
"""A backlog's messages rank one behind these."""
TAKING_BACK = ("retraction", "rejection_note")
DICOM_OBJECTS = ("waveform", "source", "report")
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
    rank = (CRITICAL_RANK if result.priority == "critical" else LIVE_RANK) + ecg.item.backlog
    wanted = [(destination.name, "oru") for destination in config.hl7.destinations]
    for destination in config.dicom.destinations:
        before = [message for message in earlier if message.destination == destination.name]
        wanted += [(destination.name, kind) for kind in _dicom_objects(destination, result, before)]
    for message in earlier:
        if message.state == "parked" and (message.destination, message.kind) in wanted:
            message.state = "cancelled"
    _add(session, result, wanted, rank)


def take_back(session: Session, config: Config, ecg: Ecg) -> None:
    """Stops what has not left yet, and retracts what may have arrived. The newest version must be the W."""
    result = ecg.current
    earlier = reported(session, ecg, result.addressee["report_number"])
    arrived = {(message.destination, message.kind) for message in earlier if message.payload_key}
    for message in earlier:
        if message.state in UNDELIVERED:
            message.state = "cancelled"
    wanted = [(each.name, "retraction") for each in config.hl7.destinations if (each.name, "oru") in arrived]
    wanted += [
        (each.name, "rejection_note")
        for each in config.dicom.destinations
        if each.send_rejection_notes and any((each.name, kind) in arrived for kind in DICOM_OBJECTS)
    ]
    _add(session, result, wanted, CRITICAL_RANK)


def last_final(ecg: Ecg) -> Result | None:
    """The last version that a person signed for the present patient and order."""
    signed = (row for row in reversed(ecg.results) if row.report_status in ("F", "C"))
    return next((row for row in signed if row.addressee["report_number"] == ecg.report_number), None)


def _may_follow(ecg: Ecg, result: Result) -> bool:
    """A machine result does not replace a signed one in the EHR, unless it has newly turned critical."""
    final = last_final(ecg)
    return (
        final is None or final is result or (result.priority == "critical" and final.priority != "critical")
    )


def _dicom_objects(destination: DicomDestination, result: Result, before: list[Message]) -> Iterator[str]:
    """The source goes first, so that the waveform can refer to it."""
    if (
        destination.send_source
        and result.ecg.pages
        and not any(message.kind == "source" for message in before)
    ):
        yield "source"
    waveforms = [_content(message.result) for message in before if message.kind == "waveform"]
    if result.leads and waveforms[-1:] != [_content(result)]:
        yield "waveform"
    if destination.send_report:
        yield "report"


def _content(result: Result) -> object:
    """A confirmation that changes nothing needs no second waveform in the PACS."""
    return result.bundle_key, result.addressee["patient"]


def _add(session: Session, result: Result, wanted: list[tuple[str, str]], rank: int) -> None:
    # Messages about one ECG leave in order, so an urgent one lends its rank to those ahead of it.
    for message in messages_of(session, result.ecg):
        if message.state == "pending":
            message.rank = min(message.rank, rank)
    for destination, kind in wanted:
        message_id = new_number() if kind in ("oru", "retraction") else new_uid()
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
    return message.kind == "oru" and any(
        (each.destination, each.kind) == (message.destination, message.kind) and each.payload_key
        for each in session.scalars(later)
    )
