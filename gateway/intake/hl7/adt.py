"""ADT messages: patients, their visits, and changes to either's identity."""

from collections.abc import Iterator
from dataclasses import replace

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.hl7.er7 import Hl7Error, Received
from gateway.identity.claims.claim import Claim
from gateway.intake.hl7.fields import patient_notice, visit_notice
from gateway.intake.hl7.mrg import EVENTS as MRG_EVENTS
from gateway.intake.hl7.mrg import apply_mrg, question_mrg
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.merges import unlink
from gateway.record.register.patients import find_registered, register
from gateway.record.register.visits import VisitEvent, keep_visit

_VISIT_EVENTS = {
    "A01": VisitEvent.BEGIN,
    "A02": VisitEvent.TRANSFER,
    "A03": VisitEvent.END,
    "A04": VisitEvent.BEGIN,
    "A05": VisitEvent.PLAN,
    "A06": VisitEvent.RECLASSIFY,
    "A07": VisitEvent.RECLASSIFY,
    "A08": VisitEvent.UPDATE,
    "A11": VisitEvent.CANCEL,
    "A12": VisitEvent.CANCEL_TRANSFER,
    "A13": VisitEvent.CANCEL_END,
    "A14": VisitEvent.PLAN,
    "A17": VisitEvent.TRANSFER,
    "A23": VisitEvent.CANCEL,
    "A27": VisitEvent.CANCEL_PLAN,
    "A38": VisitEvent.CANCEL_PLAN,
}
_PERSON_EVENTS = ("A28", "A31")
_REGISTRATIONS = ("A01", "A04", "A05", "A14", "A28")
_UNLINK = "A37"


def apply_adt(session: Session, config: Config, message: Received, changes: ChangeSet) -> None:
    """An event that says nothing of identities or visits is accepted: refusing it would stall the sender."""
    event, groups = changes.event, list(patient_groups(message))
    has_mrg = any(segment.name == "MRG" for segment in message.segments)
    if event in MRG_EVENTS and (has_mrg or event not in _VISIT_EVENTS):
        if not groups:
            raise Hl7Error(100, "this event needs a PID and an MRG segment")
        for group in groups:
            apply_mrg(session, config, group, changes)
    elif event == _UNLINK:
        _unlink(session, config, groups, changes)
    if event in (*_VISIT_EVENTS, *_PERSON_EVENTS):
        for group in groups or [message]:
            _apply_patient(session, config, group, changes)
    if event not in MRG_EVENTS and has_mrg:
        question_mrg(
            session,
            config,
            message,
            changes,
            "It has an MRG segment, and its event is not one that we apply.",
        )


def patient_groups(message: Received) -> Iterator[Received]:
    """Each PID and what follows it, as a message of its own. Segments before the first PID go with that."""
    starts = [index for index, segment in enumerate(message.segments) if segment.name == "PID"]
    if starts:
        for start, end in zip([1, *starts[1:]], [*starts[1:], None], strict=True):
            yield Received((message.header, *message.segments[start:end]))


def _apply_patient(session: Session, config: Config, group: Received, changes: ChangeSet) -> None:
    pid = group.first("PID")
    notice = patient_notice(config, pid)
    patient = register(session, config.identity, notice, changes, is_fresh=changes.event in _REGISTRATIONS)
    if event := _VISIT_EVENTS.get(changes.event):
        keep_visit(session, config.identity, patient, event, visit_notice(config, pid, group.first("PV1")))


def _unlink(session: Session, config: Config, groups: list[Received], changes: ChangeSet) -> None:
    if len(groups) != 2:
        raise Hl7Error(100, "an A37 needs two PID segments")
    notices = [patient_notice(config, group.first("PID")) for group in groups]
    first, second = (
        find_registered(session, config.identity, replace(each, details=Claim())) for each in notices
    )
    if first and second:
        unlink(session, changes, first, second)
    for notice in notices:
        register(session, config.identity, notice, changes)
