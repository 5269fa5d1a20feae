"""The two alarms of a critical result that waits: its notice, and its escalation."""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.text import one_line
from storage.base import now
from storage.critical_results import CriticalResult
from storage.records import Ecg

CRITICAL_RESULT = "critical_result"
ESCALATION = "critical_unacknowledged"
CRITICAL_KINDS = (CRITICAL_RESULT, ESCALATION)
_UNTOLD_S = 60
"""A result whose notice no channel has taken for this long is escalated early. That is five tries or so."""


@dataclass(frozen=True)
class _Timer:
    started_at: float
    """By the monotonic clock."""
    length_s: float

    def is_overdue(self, result: CriticalResult) -> bool:
        waited_s = time.monotonic() - self.started_at
        if result.notified_at is None and waited_s >= _UNTOLD_S:
            return True
        # The monotonic clock stands still while a machine is suspended.
        return waited_s >= self.length_s or _left_s(result) <= 0


def _left_s(result: CriticalResult) -> float:
    assert result.escalate_at
    return (result.escalate_at - now()).total_seconds()


class CriticalConditions:
    """Keeps its own time, so that a clock that is set back puts no escalation off."""

    def __init__(self, config: Config) -> None:
        self._alarms = config.alarms
        self._timers: dict[int, _Timer] = {}

    def find(self, session: Session, raised: Collection[tuple[str, str]]) -> Iterator[tuple[str, str, str]]:
        """Kind, subject and text. `raised` has the kind and subject of each open alarm."""
        if not self._alarms.notifies_critical_results:
            return
        query = select(CriticalResult, Ecg.ward).join(Ecg)
        query = query.where(CriticalResult.closed_at.is_(None), CriticalResult.escalate_at.is_not(None))
        waiting = session.execute(query).all()
        timers = {
            result.id: self._timers.get(result.id) or self._start_timer(result) for result, _ in waiting
        }
        self._timers = timers
        for result, ward in waiting:
            subject = f"{result.ecg_id} result {result.id}"
            # An ECG that moves to a ward with other channels gets a new alarm, so that those are told.
            if table := self._alarms.critical.table_of(ward):
                subject += f" ward {table.names[0]}"
            ecg = f"ECG {result.ecg_id} from ward {one_line(ward)}" if ward else f"ECG {result.ecg_id}"
            yield CRITICAL_RESULT, subject, f"{ecg} is critical. Read it and acknowledge it."
            if (ESCALATION, subject) in raised or timers[result.id].is_overdue(result):
                yield ESCALATION, subject, f"{ecg} is critical, and nobody has acknowledged it in time."

    def _start_timer(self, result: CriticalResult) -> _Timer:
        return _Timer(time.monotonic(), min(_left_s(result), self._alarms.critical.acknowledge_s))


def ward_of(session: Session, kind: str, subject: str) -> str:
    """Where the ECG of a critical result is. Empty if that is not known, and for any other alarm."""
    if kind not in CRITICAL_KINDS:
        return ""
    return session.scalar(select(Ecg.ward).where(Ecg.id == int(subject.split()[0]))) or ""


def note_told(session: Session, kind: str, subject: str) -> None:
    """Records when a channel first took a critical result's notice, or its escalation."""
    if kind not in CRITICAL_KINDS:
        return
    result = session.get(CriticalResult, int(subject.split()[2]))
    if result and kind == CRITICAL_RESULT:
        result.notified_at = result.notified_at or now()
    elif result:
        result.escalated_at = result.escalated_at or now()
