"""What an operator can do about messages that have not arrived."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.record.errors import RefusedError
from gateway.record.filing.release import publish
from gateway.record.outbox.messages import is_outdated, messages_of, readdress
from gateway.record.outbox.routing import forget_unrouted
from gateway.record.results.versions import get_ecg
from gateway.runtime.installation import Gateway
from storage.base import now
from storage.journal import audit
from storage.outbox import Message
from storage.routing import Unrouted
from storage.states import UNDELIVERED, MessageState


def retry(
    gateway: Gateway,
    *,
    actor: str,
    ecg_id: int | None = None,
    destination: str | None = None,
    rebuild: bool = False,
) -> int:
    """Sends parked and waiting messages now, all of them unless narrowed down. Returns how many.

    A retry sends the same bytes. With `rebuild`, a parked message is written anew under the same ID,
    for when it was refused over a setting that has since been mended.
    """
    with gateway.database.writing() as session:
        count = 0
        for ecg in dict.fromkeys(each.ecg for each in _undelivered(session, gateway, ecg_id, destination)):
            readdress(session, ecg, ids_only=True)
        for message in _undelivered(session, gateway, ecg_id, destination):
            if message.state == MessageState.PARKED and is_outdated(
                message, messages_of(session, message.ecg)
            ):
                message.state = MessageState.CANCELLED
            elif message.state != MessageState.AWAITING:
                if rebuild and message.state == MessageState.PARKED:
                    message.payload_key = None
                message.state, message.due_at, message.rejections = MessageState.PENDING, now(), 0
                audit(session, actor, "retry", ecg_id=message.ecg_id, message=message.id, rebuild=rebuild)
                count += 1
    return count + (route_again(gateway, ecg_id) if destination is None else 0)


def route_again(gateway: Gateway, ecg_id: int | None = None) -> int:
    """Offers the ECGs that no route took to the present routes. Returns how many messages that made."""
    query = select(Unrouted.ecg_id).order_by(Unrouted.ecg_id)
    with gateway.database.reading() as session:
        waiting = session.scalars(query if ecg_id is None else query.where(Unrouted.ecg_id == ecg_id)).all()
    count = 0
    for each in waiting:
        with gateway.database.writing() as session:
            if session.get(Unrouted, each):
                ecg = get_ecg(session, each)
                before = len(messages_of(session, ecg))
                publish(session, gateway.config, ecg)
                count += len(messages_of(session, ecg)) - before
    return count


def cancel(gateway: Gateway, *, actor: str, ecg_id: int | None = None, destination: str | None = None) -> int:
    """Gives up on undelivered messages, as for a destination that is gone for good. Returns how many."""
    if ecg_id is None and destination is None:
        raise RefusedError("Name an ECG or a destination.")
    with gateway.database.writing() as session:
        messages = _undelivered(session, gateway, ecg_id, destination)
        for message in messages:
            message.state = MessageState.CANCELLED
            audit(session, actor, "delivery_cancelled", ecg_id=message.ecg_id, message=message.id)
        if ecg_id is not None and destination is None and forget_unrouted(session, get_ecg(session, ecg_id)):
            audit(session, actor, "left_unrouted", ecg_id=ecg_id)
        return len(messages)


def _undelivered(
    session: Session, gateway: Gateway, ecg_id: int | None, destination: str | None
) -> Sequence[Message]:
    query = select(Message).where(Message.state.in_(UNDELIVERED)).order_by(Message.id)
    if ecg_id is not None:
        query = query.where(Message.ecg_id == get_ecg(session, ecg_id).id)
    if destination is not None:
        query = query.where(Message.destination == destination)
    messages = session.scalars(query.with_for_update()).all()
    if not messages and destination not in (None, *(each.name for each in gateway.config.destinations)):
        raise RefusedError(f"There is no destination {destination!r}.")
    return messages
