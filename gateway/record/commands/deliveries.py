"""What an operator can do about messages that have not arrived, or have arrived in the wrong place."""

from collections.abc import Sequence

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from gateway.record import permissions
from gateway.record.errors import RefusedError
from gateway.record.filing.reconcile import reconcile
from gateway.record.outbox.holdings import is_to_remove
from gateway.record.outbox.messages import DICOM_OBJECTS, is_superseded, messages_of
from gateway.record.outbox.reconcile import reconcile_outbox
from gateway.record.outbox.routing import forget_unrouted
from gateway.record.results.versions import get_ecg, touch
from gateway.runtime.installation import Gateway
from storage.base import now
from storage.journal import audit
from storage.outbox import Message
from storage.routing import Unrouted
from storage.states import TAKING_BACK, UNDELIVERED, MessageKind, MessageState, Removal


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
        messages = _undelivered(session, gateway, ecg_id, destination)
        for message in messages:
            is_parked = message.state == MessageState.PARKED
            if is_parked and is_superseded(message, messages_of(session, message.ecg)):
                message.state = MessageState.CANCELLED
            elif message.state != MessageState.AWAITING:
                if rebuild and is_parked:
                    message.payload_key = None
                message.state = MessageState.PENDING
                message.due_at = min(message.created_at, now())
                message.rejections = 0
                audit(session, actor, "retry", ecg_id=message.ecg_id, message=message.id, rebuild=rebuild)
                count += 1
        # No fact has changed, but a message that was refused late may be under an ID that has been retired.
        for ecg in dict.fromkeys(each.ecg for each in messages):
            reconcile_outbox(session, gateway.config, ecg, is_ready=False)
    return count + (route_again(gateway, ecg_id) if destination is None else 0)


def route_again(gateway: Gateway, ecg_id: int | None = None) -> int:
    """Offers the ECGs that no route took to the present routes. Returns how many messages that made."""
    query = select(Unrouted.ecg_id).order_by(Unrouted.ecg_id)
    with gateway.database.reading() as session:
        waiting = session.scalars(query if ecg_id is None else query.where(Unrouted.ecg_id == ecg_id)).all()
    count = 0
    for each in waiting:
        with gateway.database.writing() as session:
            if not session.get(Unrouted, each):
                continue
            ecg = get_ecg(session, each)
            count -= len(messages_of(session, ecg))
            ecg.awaits_sending = True
            touch(session, ecg)
            reconcile(session, gateway.config)
            count += len(messages_of(session, ecg))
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


def rename_destination(gateway: Gateway, old: str, new: str, *, actor: str) -> int:
    """Moves the messages of a former name, sent or not, to a configured one. Returns how many."""
    configured = {each.name: each for each in gateway.config.destinations}
    if old in configured:
        raise RefusedError(f"{old!r} is still configured. Change its name in the configuration first.")
    if new not in configured:
        raise RefusedError(f"There is no destination {new!r}.")
    with gateway.database.writing() as session:
        kinds = session.scalars(select(Message.kind).where(Message.destination == old)).all()
        if not kinds:
            raise RefusedError(f"Nothing was ever sent to {old!r}.")
        takes = configured[new].takes
        fitting = DICOM_OBJECTS if MessageKind.WAVEFORM in takes else takes
        if not {*kinds} <= {*fitting, *TAKING_BACK}:
            raise RefusedError(f"{new!r} is another kind of destination than {old!r} was.")
        session.execute(update(Message).where(Message.destination == old).values(destination=new))
        audit(session, actor, "destination_renamed", was=old, destination=new)
    return len(kinds)


def confirm_removal(
    gateway: Gateway,
    ecg_id: int,
    destination: str,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> int:
    """Records that an archive no longer has the ECG's misfiled objects. Returns how many those were."""
    permissions.permit("withdraw", actor, role)
    comment = permissions.checked_comment(comment)
    with gateway.database.writing() as session:
        messages = messages_of(session, get_ecg(session, ecg_id, expected_version), lock=True)
        own = [each for each in messages if each.destination == destination]
        objects = list(filter(is_to_remove, own))
        if not objects:
            raise RefusedError(f"Nothing of ECG {ecg_id} waits to be removed from {destination!r}.")
        for message in objects:
            message.removal = Removal.DONE
        for message in own:
            if message.kind == MessageKind.REJECTION_NOTE and message.state in UNDELIVERED:
                message.state = MessageState.CANCELLED
        audit(session, actor, "removed_from_archive", ecg_id=ecg_id, destination=destination, comment=comment)
    return len(objects)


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
