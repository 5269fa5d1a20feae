"""Applies one message of the hospital's HL7 feed to the register."""

import hashlib

from gateway.config.hl7 import Hl7Listener
from gateway.hl7.er7 import Hl7Error, Received
from gateway.intake.hl7.adt import apply_adt
from gateway.intake.hl7.mrg import question_mrg
from gateway.intake.hl7.orders import apply_orders
from gateway.record.filing.reconsider import reconsider
from gateway.record.register.change_set import ChangeSet
from gateway.runtime.installation import Gateway
from gateway.text import one_line
from storage.register import HeardMessage

_ORDERS = {("ORM", "O01"), ("ORM", ""), ("OMG", "O19")}


def apply_message(gateway: Gateway, settings: Hl7Listener, message: Received) -> None:
    """Returns once the news is committed, and with it all that follows from it for the ECGs."""
    config, header = gateway.config, message.header
    if (header.value(11).upper() or "P") not in config.hl7.processing_ids:
        raise Hl7Error(202, f"MSH-11 must be {' or '.join(sorted(config.hl7.processing_ids))} here")
    kind, changes = header.value(9), _change_set(message)
    if kind != "ADT" and (kind, changes.event) not in _ORDERS:
        raise Hl7Error(200, "only ORM, OMG, ADT and ACK messages are accepted")
    sha256 = hashlib.sha256(ascii([segment.fields for segment in message.segments]).encode()).hexdigest()
    with gateway.database.writing() as session:
        if session.get(HeardMessage, sha256):
            return
        session.add(HeardMessage(sha256=sha256))
        if kind == "ADT":
            apply_adt(session, config, message, changes)
        else:
            apply_orders(session, config, settings, message, changes)
            question_mrg(session, config, message, changes, "It is an order with an MRG segment.")
        reconsider(session, config, changes)


def ask_about_refused(gateway: Gateway, message: Received, error: Hl7Error) -> None:
    """Nobody may read the sender's log, and a merge that is lost files results in the wrong chart."""
    is_ours = (message.header.value(11).upper() or "P") in gateway.config.hl7.processing_ids
    if is_ours and any(segment.name == "MRG" for segment in message.segments):
        with gateway.database.writing() as session:
            question_mrg(session, gateway.config, message, _change_set(message), f"It was refused: {error}.")


def _change_set(message: Received) -> ChangeSet:
    event = message.header.value(9, 2) or message.first("EVN").value(1)
    return ChangeSet(event=one_line(event).upper()[:20], message_id=one_line(message.header.value(10))[:200])
