"""Raises a critical result for each live critical ECG, and keeps it until a named person acknowledges it."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.record.results.overreads import critical_codes, is_in_chart, open_criticals
from gateway.record.results.rows import interpretation_of
from pipeline.priority import Priority
from storage.base import now
from storage.critical_results import CriticalResult, response_times, unacknowledged
from storage.journal import audit
from storage.records import Ecg, Result
from storage.states import SIGNED, EcgState

__all__ = [
    "ESCALATION",
    "KINDS",
    "NOTICE",
    "acknowledge_waiting",
    "critical_alarms",
    "note_told",
    "note_version",
    "of_ecg",
    "response_times",
    "start_clock",
    "unacknowledged",
]
NOTICE, ESCALATION = KINDS = ("critical_result", "critical_unacknowledged")
_SIGNED_AS_CRITICAL = "overread"
"""The code of a result that is critical by its signer's word alone."""
_STILL_NEWS = timedelta(hours=24)
"""A site that turns notices on is not paged for what was raised longer ago."""


def of_ecg(session: Session, ecg_id: int) -> Sequence[CriticalResult]:
    query = select(CriticalResult).where(CriticalResult.ecg_id == ecg_id).order_by(CriticalResult.id)
    return session.scalars(query).all()


def note_version(session: Session, ecg: Ecg, row: Result, previous: Result | None) -> None:
    """Called for each version. One that has been raised waits for a person, even if the machine recants."""
    if ecg.item.backlog:
        return
    codes, is_void = _codes(row), ecg.state in (EcgState.DUPLICATE, EcgState.DISCARDED)
    raised = of_ecg(session, ecg.id) if previous else []
    waiting = next((each for each in raised if each.closed_at is None), None)
    patient_row = ecg.patient.id if ecg.patient and ecg.state == EcgState.RELEASED else None
    for each in raised:
        each.patient_id = patient_row if each is waiting else each.patient_id or patient_row
    if waiting:
        waiting.codes, waiting.closed_at = sorted({*waiting.codes, *codes}), now() if is_void else None
    elif codes and not is_void and _is_news(session, ecg, row, previous, raised):
        received_at = now() if raised or row.overread else ecg.received_at
        session.add(
            CriticalResult(ecg=ecg, patient_id=patient_row, codes=sorted(codes), received_at=received_at)
        )


def start_clock(session: Session, config: Config, ecg: Ecg) -> None:
    """Has the ECG's waiting critical result notified, where the site wants that."""
    settings = config.alarms.critical
    if settings is None:
        return
    for each in of_ecg(session, ecg.id):
        if not (each.closed_at or each.escalate_at) and each.raised_at > now() - _STILL_NEWS:
            each.escalate_at = now() + timedelta(seconds=settings.acknowledge_s)


def acknowledge_waiting(session: Session, ecg: Ecg, actor: str, comment: str = "") -> None:
    for each in of_ecg(session, ecg.id):
        if each.closed_at is None:
            each.closed_at = each.acknowledged_at = now()
            each.acknowledged_by, each.comment = actor, comment
            audit(session, actor, "acknowledged", ecg_id=ecg.id, critical_result=each.id)


def critical_alarms(session: Session, config: Config) -> Iterator[tuple[str, str, str]]:
    """Kind, subject and text, without patient data."""
    if config.alarms.critical is None:
        return
    waiting = select(CriticalResult).where(CriticalResult.closed_at.is_(None))
    for each in session.scalars(waiting.where(CriticalResult.escalate_at.is_not(None))):
        subject = f"{each.ecg_id} result {each.id}"
        yield NOTICE, subject, f"ECG {each.ecg_id} is critical. Read it and acknowledge it."
        if each.escalate_at and each.escalate_at <= now():
            yield (
                ESCALATION,
                subject,
                f"ECG {each.ecg_id} is critical, and nobody has acknowledged it in time.",
            )


def note_told(session: Session, kind: str, subject: str) -> None:
    """A channel has taken this alarm."""
    if kind in KINDS and (row := session.get(CriticalResult, int(subject.rpartition(" ")[2]))):
        column = "notified_at" if kind == NOTICE else "escalated_at"
        setattr(row, column, getattr(row, column) or now())


def _codes(row: Result) -> set[str]:
    own = (
        (critical_codes(interpretation_of(row)) or [_SIGNED_AS_CRITICAL])
        if row.priority == Priority.CRITICAL
        else []
    )
    return {*own, *open_criticals(row)}


def _is_news(
    session: Session, ecg: Ecg, row: Result, previous: Result | None, raised: Sequence[CriticalResult]
) -> bool:
    if previous is None:
        return True
    if row.overread and row.overread is not previous.overread:
        # The signature acknowledges what was raised. What only the signer has seen, the ward has yet to hear.
        return not _codes(previous)
    is_released = ecg.state == EcgState.RELEASED
    known = {
        code
        for each in raised
        if each.acknowledged_at and (not is_released or is_in_chart(session, ecg, each.patient_id))
        for code in each.codes
    }
    if row.report_status in SIGNED:
        known |= _codes(row) - set(open_criticals(row))
    # This also keeps quiet an ECG that was critical before there were critical results.
    if not is_released or previous.addressee.get("report_number") == ecg.report_number:
        known |= _codes(previous)
    return bool(_codes(row) - known)
