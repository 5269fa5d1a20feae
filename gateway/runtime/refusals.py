"""Counts whom the listeners turn away, for the status. A listener must not wait for the database to do so."""

import threading
from dataclasses import dataclass, replace
from typing import Literal

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gateway.runtime.installation import Gateway
from gateway.text import one_line
from storage.base import now
from storage.journal import audit
from storage.refusals import RefusalCount
from storage.snapshot import REFUSALS_SHOWN_FOR, Refusal

Reason = Literal[
    "address", "tls", "called_title", "calling_title", "sop_class", "token", "connections", "size", "content"
]
_ENDED_BY_ADMISSION = ("address", "called_title", "calling_title", "sop_class")
"""A later message does not make up for one that was refused, so the other reasons stay."""
_MOST_KEPT = 50
"""A scan of the network must fill neither the memory nor the page."""
_MAX_CAUSE = 300


@dataclass(frozen=True)
class Peer:
    listener: str
    """dicom, hl7, dicomweb or web."""
    address: str
    caller: str = ""


class Refusals:
    def __init__(self) -> None:
        self._unsaved: dict[tuple[Peer, str], Refusal] = {}
        self._admitted: set[Peer] = set()
        self._lock = threading.Lock()

    def note(self, peer: Peer, reason: Reason, cause: str) -> None:
        """`cause` must hold no patient data."""
        refusal = Refusal(
            **vars(peer),
            reason=reason,
            cause=one_line(cause)[:_MAX_CAUSE],
            count=1,
            first_at=now(),
            last_at=now(),
        )
        with self._lock:
            if earlier := self._unsaved.pop((peer, reason), None):
                refusal = replace(refusal, count=earlier.count + 1, first_at=earlier.first_at)
            self._unsaved[peer, reason] = refusal
            if len(self._unsaved) > _MOST_KEPT:
                del self._unsaved[next(iter(self._unsaved))]

    def note_admitted(self, peer: Peer) -> None:
        """It has got in, so whatever kept it out is mended."""
        with self._lock:
            self._admitted.add(peer)
            for reason in _ENDED_BY_ADMISSION:
                self._unsaved.pop((peer, reason), None)

    @property
    def has_news(self) -> bool:
        return bool(self._unsaved)

    def save(self, session: Session) -> None:
        with self._lock:
            unsaved = list(self._unsaved.values())
            admitted = self._admitted
            self._unsaved = {}
            self._admitted = set()
        if not (unsaved or admitted):
            return
        stale = RefusalCount.last_at < now() - REFUSALS_SHOWN_FOR
        session.execute(delete(RefusalCount).where(stale))
        for peer in admitted:
            ended = delete(RefusalCount).filter_by(**vars(peer))
            session.execute(ended.where(RefusalCount.reason.in_(_ENDED_BY_ADMISSION)))
        for refusal in unsaved:
            _add(session, refusal)
        newest_first = select(RefusalCount).order_by(RefusalCount.last_at.desc())
        for row in session.scalars(newest_first.offset(_MOST_KEPT)).all():
            session.delete(row)


def dismiss_refusals(gateway: Gateway, *, actor: str) -> int:
    """Takes them off the status, and returns how many there were. Whoever is refused again comes back."""
    with gateway.database.bookkeeping() as session:
        count = len(session.scalars(delete(RefusalCount).returning(RefusalCount.reason)).all())
        if count:
            audit(session, actor, "refusals_dismissed", count=count)
        return count


def _add(session: Session, refusal: Refusal) -> None:
    row = session.get(RefusalCount, (refusal.listener, refusal.address, refusal.caller, refusal.reason))
    if row is None:
        session.add(RefusalCount(**vars(refusal)))
    else:
        row.count += refusal.count
        row.cause = refusal.cause
        row.last_at = refusal.last_at
