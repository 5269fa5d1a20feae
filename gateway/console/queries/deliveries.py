"""The destinations, and the ECGs that each is still owed. None of it names a patient."""

from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import func, select

from gateway.runtime.installation import Gateway
from gateway.runtime.status import snapshot
from storage.outbox import Message
from storage.records import Ecg
from storage.snapshot import Outbox
from storage.states import TAKING_BACK, UNDELIVERED, WORST_FIRST, MessageState

_MOST_LISTED = 20


class DestinationState(BaseModel):
    name: str
    protocol: str
    undelivered: int
    paused: bool
    paused_by: str | None
    paused_at: datetime | None


@dataclass(frozen=True)
class Waiting:
    """The undelivered messages of one ECG for one destination."""

    ecg_id: int
    destination: str
    kinds: list[str]
    state: MessageState
    """The worst among them."""
    last_error: str
    since: datetime
    is_critical: bool
    takes_back: bool
    was_refused: bool
    """Only then does a retry change anything: what found nobody there is tried anyway."""
    is_contradicted: bool
    """Its messages wait for a person's decision, which a retry does not replace."""


@dataclass(frozen=True)
class Queues:
    outboxes: tuple[Outbox, ...]
    protocols: dict[str, str]
    """By name, of the destinations that are still configured."""
    waiting: list[Waiting]
    has_more: bool


def list_destinations(gateway: Gateway) -> list[DestinationState]:
    protocols = _protocols(gateway)
    return [
        DestinationState(
            name=outbox.destination,
            protocol=protocols[outbox.destination],
            undelivered=outbox.undelivered,
            paused=outbox.paused_by is not None,
            paused_by=outbox.paused_by,
            paused_at=outbox.paused_at,
        )
        for outbox in snapshot(gateway).outboxes
        if outbox.destination in protocols
    ]


def queues(gateway: Gateway, outboxes: tuple[Outbox, ...], ecg_id: int | None = None) -> Queues:
    """Lists the most urgent ECGs, or the one asked for."""
    undelivered = [Message.state.in_(UNDELIVERED), *([Message.ecg_id == ecg_id] if ecg_id else [])]
    first = (
        select(Message.ecg_id)
        .where(*undelivered)
        .group_by(Message.ecg_id)
        .order_by(func.min(Message.rank), Message.ecg_id)
        .limit(_MOST_LISTED + 1)
    )
    with gateway.database.reading() as session:
        ecg_ids = list(session.scalars(first))
        listed = select(Message, Ecg).join(Ecg).where(*undelivered, Ecg.id.in_(ecg_ids[:_MOST_LISTED]))
        groups: dict[tuple[Ecg, str], list[Message]] = {}
        for message, ecg in session.execute(listed.order_by(Message.rank, Message.ecg_id, Message.id)):
            groups.setdefault((ecg, message.destination), []).append(message)
        waiting = [_waiting(ecg, messages) for (ecg, _), messages in groups.items()]
    return Queues(outboxes, _protocols(gateway), waiting, has_more=len(ecg_ids) > _MOST_LISTED)


def _protocols(gateway: Gateway) -> dict[str, str]:
    return {each.name: each.protocol for each in gateway.config.destinations}


def _waiting(ecg: Ecg, messages: list[Message]) -> Waiting:
    worst = min(messages, key=lambda message: WORST_FIRST.index(message.state))
    takes_back = any(message.kind in TAKING_BACK for message in messages)
    return Waiting(
        ecg_id=ecg.id,
        destination=worst.destination,
        kinds=list(dict.fromkeys(message.kind for message in messages)),
        state=worst.state,
        last_error=worst.last_error or "",
        since=min(message.created_at for message in messages),
        is_critical=ecg.priority == "critical",
        takes_back=takes_back,
        was_refused=worst.state == MessageState.PARKED
        or (worst.state == MessageState.PENDING and worst.rejections > 0),
        is_contradicted=bool(ecg.contradiction) and not takes_back,
    )
