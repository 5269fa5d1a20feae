"""What came of an attempt to deliver, and what that does to the outbox row."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, Literal

from pydicom.errors import InvalidDicomError
from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config.root import Delivery
from gateway.delivery.readable import readable
from gateway.record.message_log import log_exchange
from gateway.runtime.installation import SYSTEM
from gateway.runtime.node import Runtime
from storage.base import now
from storage.journal import audit
from storage.outbox import Message
from storage.states import MessageState

log = logging.getLogger(__name__)
Verdict = Literal["delivered", "awaiting", "parked", "rejected", "unanswered", "unreachable", "skipped"]


@dataclass(frozen=True)
class Outcome:
    """`rejected` is tried a few more times and then parked; `unanswered` and `unreachable` for ever."""

    verdict: Verdict
    problem: str | None = None
    peer_text: str | None = None
    answer: str = field(default="", compare=False)
    """The peer's whole answer, for the message log."""
    retry_after_s: float = 0
    """How long the peer asks to be sent nothing at all."""
    was_offered: bool = True
    """False if it could not be written, which says nothing about the peer."""


def back_off_s(settings: Delivery, failures: int, ceiling_s: float = 0) -> float:
    return min(
        settings.retry_first_s * 2 ** min(max(failures - 1, 0), 30), max(settings.retry_max_s, ceiling_s)
    )


def settle(runtime: Runtime, session: Session, message: Message, outcome: Outcome, wait_s: float = 0) -> None:
    """`wait_s` is how long to await a confirmation, or how long an unanswered attempt took."""
    settings = runtime.config.delivery
    verdict = outcome.verdict
    message.last_error = outcome.problem
    message.peer_text = outcome.peer_text
    runtime.metrics.deliveries.labels(message.destination, verdict).inc()
    if runtime.config.message_log and (verdict not in ("unreachable", "skipped") or outcome.answer):
        _log_attempt(runtime, session, message, outcome)
    if verdict == "unreachable":
        # The sender waits, not the message, so the most urgent one still goes first when the peer is back.
        message.attempts -= 1
        return
    if verdict == "rejected":
        message.rejections += 1
        verdict = "parked" if message.rejections >= settings.max_rejections else verdict
    what = f"ECG {message.ecg_id}: {message.kind} {message.message_id} for {message.destination}"
    if verdict == "awaiting":
        message.state = MessageState.AWAITING
        message.due_at = now() + timedelta(seconds=wait_s)
    elif verdict in ("rejected", "unanswered"):
        # A message that hangs its receiver must leave the others most of the time.
        delay_s = max(back_off_s(settings, message.attempts, 4 * wait_s), outcome.retry_after_s)
        message.state = MessageState.PENDING
        message.due_at = now() + timedelta(seconds=delay_s)
        log.warning("%s: %s; next try in %g s", what, outcome.problem, round(delay_s, 1))
    else:
        message.state = MessageState.CANCELLED if verdict == "skipped" else MessageState(verdict)
        message.delivered_at = now() if verdict == "delivered" else None
        detail: dict[str, Any] = {
            "destination": message.destination,
            "kind": message.kind,
            "message_id": message.message_id,
        }
        audit(session, SYSTEM, verdict, ecg_id=message.ecg_id, problem=outcome.problem, **detail)
        note = f": {outcome.problem}" if outcome.problem else ""
        log.log(logging.ERROR if verdict == "parked" else logging.INFO, "%s %s%s", what, verdict, note)
        if verdict == "delivered" and message.result.version == 1:
            took_s = (now() - message.ecg.received_at).total_seconds()
            runtime.metrics.turnaround_seconds.labels(message.destination).observe(took_s)


def _log_attempt(runtime: Runtime, session: Session, message: Message, outcome: Outcome) -> None:
    protocols = {each.name: each.protocol for each in runtime.config.destinations}
    protocol = protocols.get(message.destination, "")
    text = ""
    if message.payload_key:
        # The file may be gone, or from when the name was another kind of destination's.
        with suppress(OSError, ValueError, InvalidDicomError):
            text = readable(protocol, runtime.gateway.files.read(message.payload_key))
    log_exchange(
        session,
        runtime.config,
        "out",
        protocol=protocol,
        peer=message.destination,
        kind=message.kind,
        message_id=message.message_id,
        patient_id=message.sent_to.patient.id,
        ecg_id=message.ecg_id,
        outcome=outcome.verdict,
        problem=outcome.problem or "",
        text=text,
        answer=outcome.answer,
        payload_key=message.payload_key,
    )


def settle_later(runtime: Runtime, message_id: str, outcome: Outcome, destination: str | None = None) -> bool:
    """Takes a verdict that came by itself, perhaps before the sending was recorded. False if not ours."""
    if not message_id.isprintable():
        return False
    with runtime.database.bookkeeping() as session:
        message = session.scalar(select(Message).where(Message.message_id == message_id).with_for_update())
        if message is None or not message.payload_key or destination not in (None, message.destination):
            return False
        if message.state == MessageState.DELIVERED and outcome.verdict != "delivered":
            # The receiver had stored it, and now its application turns it down.
            settle(runtime, session, message, replace(outcome, verdict="parked"))
        elif message.state in (MessageState.PENDING, MessageState.AWAITING) or (
            message.state == MessageState.PARKED and outcome.verdict == "delivered"
        ):
            # Without its lease, the sender's own record of this attempt no longer counts.
            message.lease = message.lease_until = None
            settle(runtime, session, message, outcome)
    runtime.database.changed.notify()
    return True
