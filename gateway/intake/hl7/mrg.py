"""The ADT events that carry an MRG segment."""

from collections.abc import Sequence

from sqlalchemy import delete
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.hl7.er7 import Hl7Error, Received, Segment
from gateway.identity.identifiers import (
    Components,
    Identifier,
    Likeness,
    authority_likeness,
    likeness,
    plain_type,
)
from gateway.identity.patient_lookup import rows_like, survivor
from gateway.intake.hl7.fields import best_first, identifiers, patient_notice, whole
from gateway.record.register import account_moves
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.identity_changes import ask
from gateway.record.register.merges import merge, prior_patient
from gateway.record.register.patients import PatientNotice, register
from storage.register import Alias, Patient
from storage.states import IdentityChangeKind

_RETIRING = dict.fromkeys(("A18", "A30", "A34", "A36", "A39", "A40"), IdentityChangeKind.MERGE)
_RETIRING |= dict.fromkeys(("A46", "A47", "A48"), IdentityChangeKind.ID_CHANGE)
_MOVING = {"A44": ("account", "visit"), "A45": ("visit", "account")}
"""What is moved, and what stands for it if the message does not name that."""
_RENUMBERING = ("A06", "A07", "A35", "A41", "A42", "A49", "A50")
EVENTS = (*_RETIRING, *_MOVING, *_RENUMBERING)
_PRIOR_NUMBERS = {"account": 3, "visit": 5}
_OTHER_ID_FIELDS = {4: 2, 2: 4}
"""The external and the alternate ID: the field of MRG with the old one, and that of PID with the new."""


def apply_mrg(session: Session, config: Config, group: Received, changes: ChangeSet) -> None:
    """`group` has one PID."""
    segments = [segment for segment in group.segments if segment.name == "MRG"]
    if not segments:
        raise Hl7Error(100, "this event needs a PID and an MRG segment")
    visits = [segment for segment in group.segments if segment.name == "PV1"]
    for position, mrg in enumerate(segments):
        pid, pv1 = group.first("PID"), visits[position] if position < len(visits) else group.first("PV1")
        present = {"account": whole(pid, 18, 6), "visit": whole(pv1, 19, 6)}
        if changes.event in _RETIRING:
            patient: Patient | None = _retire(session, config, pid, mrg, changes)
        else:
            patient = _move_or_keep(session, config, patient_notice(config, pid), mrg, present, changes)
        for field, new in present.items():
            old = whole(mrg, _PRIOR_NUMBERS[field], 6)
            if patient and old and new and old != new:
                account_moves.renumber(session, changes, patient, field, old, new)


def question_mrg(
    session: Session, config: Config, message: Received, changes: ChangeSet, question: str
) -> None:
    """Asks a person about each MRG segment that says more than that the patient is who they are."""
    present = identifiers(message.first("PID"), 3)
    for mrg in (segment for segment in message.segments if segment.name == "MRG"):
        named = identifiers(mrg, 1)
        others = [each for each in named if each not in present]
        if (
            others
            or any(whole(mrg, field) for field in range(2, 7))
            or (not named and changes.event in EVENTS)
        ):
            rows = [
                row
                for each in others
                for row in rows_like(session, config.identity, each)
                if not row.reissued_at
            ]
            for row in rows:
                ask(session, changes, question, row)
            if not rows:
                ask(session, changes, question)


def _retire(session: Session, config: Config, pid: Segment, mrg: Segment, changes: ChangeSet) -> Patient:
    rules, listed, named = config.identity, identifiers(pid, 3), identifiers(mrg, 1)
    if not named or all(each in listed for each in named):
        # Up to version 2.3 the chart's own number may stand in the fields for an external ID.
        for old_field, new_field in _OTHER_ID_FIELDS.items():
            if old := identifiers(mrg, old_field):
                new = identifiers(pid, new_field)
                if new and listed and new[0].value not in {each.value for each in listed}:
                    return _change_other_id(session, config, pid, old[0], changes)
                listed, named = listed or new, old
                break
    if not named:
        raise Hl7Error(101, "MRG-1 holds no usable patient ID")

    def is_among(one: Identifier, others: Sequence[Identifier]) -> bool:
        return any(likeness(session, rules, one, other) != Likeness.DIFFERENT for other in others)

    def is_succeeded(one: Identifier) -> bool:
        """PID-3 may list the retired ID too, beside the one that takes its place."""
        return is_among(one, named) and any(
            _are_of_a_kind(session, config, one, each) for each in listed if not is_among(each, named)
        )

    listed = [each for each in listed if not is_succeeded(each)]
    surviving = patient_notice(config, pid, listed)
    retired = [each for each in named if not is_among(each, listed)]
    retired = sorted(
        best_first(config, retired),
        key=lambda each: not _are_of_a_kind(session, config, each, surviving.identifier),
    )
    return merge(session, rules, _RETIRING[changes.event], retired, surviving, changes)


def _are_of_a_kind(session: Session, config: Config, first: Identifier, second: Identifier) -> bool:
    issuers = authority_likeness(session, config.identity, first.authority, second.authority)
    return plain_type(first.type) == plain_type(second.type) and issuers != Likeness.DIFFERENT


def _change_other_id(
    session: Session, config: Config, pid: Segment, old: Identifier, changes: ChangeSet
) -> Patient:
    """The chart's own number stays. The old ID is forgotten, unless a chart has a number like it."""
    patient = register(session, config.identity, patient_notice(config, pid), changes)
    session.execute(delete(Alias).where(Alias.identifier == old.value, Alias.patient_id == patient.id))
    for row in rows_like(session, config.identity, old):
        if survivor(row) is not survivor(patient):
            ask(
                session,
                changes,
                "It retires an external or alternate ID that may be a chart's own number.",
                row,
            )
    return patient


def _move_or_keep(
    session: Session,
    config: Config,
    notice: PatientNotice,
    mrg: Segment,
    present: dict[str, Components],
    changes: ChangeSet,
) -> Patient | None:
    """The patient whose account or visit it is now; None if a person has to say."""
    rules, named = config.identity, best_first(config, identifiers(mrg, 1))
    patient = register(session, rules, notice, changes)
    source = prior_patient(session, rules, named[0], notice, changes, create=True) if named else patient
    if source is None:
        return None
    is_same = survivor(source) is survivor(patient)
    if changes.event in _RENUMBERING:
        if not is_same:
            ask(
                session,
                changes,
                "It changes the number of an account or a visit, but names two patients.",
                source,
            )
        return patient if is_same else None
    if not named:
        raise Hl7Error(101, "MRG-1 holds no usable patient ID")
    numbers = {
        field: whole(mrg, _PRIOR_NUMBERS[field], 6) or present[field] for field in _MOVING[changes.event]
    }
    field = next((field for field, number in numbers.items() if number), None)
    if field is None:
        raise Hl7Error(101, "the message names no account or visit to move")
    if not is_same:
        account_moves.move(session, changes, source, patient, field, numbers[field])
    return patient
