"""Writes the message log, if the site keeps one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import Claim, combined, to_json
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway
from storage.message_log import Exchange
from storage.states import Channel

Direction = Literal["in", "out"]
ACCEPTED, REFUSED = "accepted", "refused"
FILE = "File"
FAILURES = (REFUSED, "rejected", "parked", "unanswered", "unreachable")
_MAX_CHARACTERS = 65536
_UNSTORABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def log_exchange(session: Session, config: Config, direction: Direction, **columns: Any) -> None:
    """A message that is tried again with the same outcome keeps its one entry."""
    if not config.message_log:
        return
    entry = Exchange(direction=direction, **{name: _storable(value) for name, value in columns.items()})
    same = select(Exchange).where(Exchange.ecg_id == entry.ecg_id, Exchange.message_id == entry.message_id)
    last = session.scalar(same.order_by(Exchange.id.desc()).limit(1)) if entry.ecg_id else None
    if last and all(
        getattr(last, name) == getattr(entry, name) for name in ("outcome", "problem", "payload_key")
    ):
        last.tries, last.answer = last.tries + 1, entry.answer
    else:
        session.add(entry)


def log_file(session: Session, config: Config, claims: Sequence[Claim], **columns: Any) -> None:
    """The file itself is kept as its item. The log has what came with it."""
    text = "\n".join(f"{name}: {value}" for claim in to_json(claims) for name, value in claim.items())
    patient_id = combined(claims).patient_id
    log_exchange(
        session, config, "in", kind=FILE, outcome=ACCEPTED, patient_id=patient_id, text=text, **columns
    )


def log_refused_file(gateway: Gateway, channel: Channel, peer: str, **columns: Any) -> None:
    log_incoming(gateway, protocol=channel, peer=peer, kind=FILE, outcome=REFUSED, **columns)


def log_incoming(gateway: Gateway, **columns: Any) -> None:
    """In a transaction of its own. The sender gets its answer even if that fails."""
    if gateway.config.message_log:
        with suppress(*STORAGE_TROUBLE), gateway.database.bookkeeping() as session:
            log_exchange(session, gateway.config, "in", **columns)


def _storable(value: object) -> object:
    if not isinstance(value, str):
        return value
    rest = f"\n... ({len(value)} characters in all)" if len(value) > _MAX_CHARACTERS else ""
    return (
        _UNSTORABLE.sub(
            "\N{REPLACEMENT CHARACTER}", value[:_MAX_CHARACTERS].replace("\t", " ").replace("\r", "")
        )
        + rest
    )
