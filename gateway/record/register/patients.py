"""Adds patients to the register, and keeps their details."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.claims.claim import Claim
from gateway.identity.demographics import corroborates, has_details, is_someone_else
from gateway.identity.identifiers import Identifier, Likeness, own_authority, plain_type
from gateway.identity.patient_lookup import chain, rows_like, survivor
from gateway.identity.printed.names import name_key
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.identity_changes import ask, merge_in_force
from storage.base import now
from storage.outbox import Message
from storage.records import Ecg
from storage.register import Alias, AuthorityName, Patient, Study
from storage.states import IdentityChangeKind

NAMES = ("family_name", "given_name", "middle_name")
_DETAILS = (*NAMES, "birth_date", "sex")


@dataclass(frozen=True)
class PatientNotice:
    """A patient as an HL7 message or a worklist entry gives them."""

    identifier: Identifier
    details: Claim = field(default_factory=Claim)
    aliases: Sequence[Identifier] = ()
    cleared: Collection[str] = ()
    """The details that are no longer known."""


def new_patient(session: Session, rules: Identity, identifier: Identifier) -> Patient:
    authority = identifier.authority or own_authority(rules)
    patient = Patient(
        identifier=identifier.value,
        issuer=authority.namespace,
        issuer_oid=authority.oid,
        id_type=identifier.type,
    )
    session.add(patient)
    session.flush()
    return patient


def update_patient(patient: Patient, claim: Claim, *, overwrite: bool) -> None:
    """A name is taken whole or not at all, so that two spellings are never mixed."""
    take_name = (claim.family_name or claim.given_name) and (overwrite or not patient.search_name)
    for name in _DETAILS:
        value = getattr(claim, name)
        is_taken = take_name if name in NAMES else value and (overwrite or not getattr(patient, name))
        if is_taken and value != getattr(patient, name):
            setattr(patient, name, value)
            patient.updated_at = now()
    patient.search_name = f"{patient.family_name} {patient.given_name}".strip().casefold()
    patient.name_key = name_key(patient.family_name, patient.given_name)


def find_registered(session: Session, rules: Identity, notice: PatientNotice) -> Patient | None:
    """Where the two identifiers only might be the same, the details must speak for it."""
    wanted, details = notice.identifier, notice.details
    rows = {row: grade for row, grade in rows_like(session, rules, wanted).items() if not row.reissued_at}
    fitting = []
    for row, grade in rows.items():
        if not row.registered:
            continue
        if grade == Likeness.SAME and plain_type(row.id_type) == plain_type(wanted.type):
            return row
        known = row if has_details(row) else survivor(row)
        if corroborates(known, details) if grade == Likeness.MAYBE else not is_someone_else(known, details):
            fitting.append(row)
    fitting = [row for row in fitting if corroborates(row, details)] or fitting
    return fitting[0] if len(fitting) == 1 else None


def register(
    session: Session,
    rules: Identity,
    notice: PatientNotice,
    changes: ChangeSet,
    *,
    is_fresh: bool = False,
    absorbing: Collection[Patient] = (),
) -> Patient:
    """Takes the hospital's word for a patient, and returns the row that it named, which may be retired.

    `is_fresh` marks a registration or a new order, which cannot be a straggler from before a merge.
    `absorbing` are the rows that this message merges into the patient.
    """
    patient = find_registered(session, rules, notice)
    if patient and patient.merged_into and not {*absorbing} & {*chain(patient)}:
        patient = _under_retired_id(session, patient, notice.details, changes, is_fresh)
    patient = patient or first_registered(session, rules, notice.identifier)
    before = _state(patient)
    if is_someone_else(patient, notice.details):
        changes.replaced.add(patient)
    _take_identifier(session, rules, patient, notice.identifier)
    for name in notice.cleared:
        setattr(patient, name, "" if name in NAMES else None)
    update_patient(patient, notice.details, overwrite=True)
    patient.registered, patient.updated_at = True, now()
    if _add_aliases(session, patient, notice.aliases) or _state(patient) != before:
        changes.patients.add(patient)
    return patient


def first_registered(session: Session, rules: Identity, identifier: Identifier) -> Patient:
    """The row for an ID that the hospital names for the first time. Scans may have named it before."""
    rows = {row: grade for row, grade in rows_like(session, rules, identifier).items() if not row.registered}
    if not rows:
        return new_patient(session, rules, identifier)
    patient = min(rows, key=lambda row: rows[row] != Likeness.SAME)
    for other in rows.keys() - {patient}:
        if not (other.issuer or other.issuer_oid):
            _absorb(session, other, patient)
    return patient


def _absorb(session: Session, bare: Patient, patient: Patient) -> None:
    """Scans gave the same ID with and without its issuer."""
    for table in (Ecg, Message, Study):
        for row in session.scalars(select(table).where(table.patient_id == bare.id)).all():
            row.patient = patient  # type: ignore[attr-defined]
    for ecg in session.scalars(select(Ecg).where(Ecg.named_patient_id == bare.id)).all():
        ecg.named_patient = patient


def _under_retired_id(
    session: Session, row: Patient, details: Claim, changes: ChangeSet, is_fresh: bool
) -> Patient | None:
    """None if the ID has been given to another person."""
    if not is_someone_else(survivor(row), details):
        return row
    if has_details(row):
        is_reissued = is_someone_else(row, details)
    else:
        merge = merge_in_force(session, row)
        is_reissued = merge is not None and merge.kind == IdentityChangeKind.ID_CHANGE
    if is_reissued:
        row.reissued_at = now()
        changes.patients.add(row)
        return None
    if is_fresh or not has_details(row):
        question = "It uses a retired ID for someone other than the patient into whom that ID was merged."
        ask(session, changes, question, row, survivor(row))
    return row


def _take_identifier(session: Session, rules: Identity, patient: Patient, identifier: Identifier) -> None:
    """One sender's short form does not erase what another has given in full."""
    authority = identifier.authority or own_authority(rules)
    if not patient.registered:
        patient.issuer = patient.issuer_oid = patient.id_type = ""
    patient.issuer, patient.issuer_oid = (
        authority.namespace or patient.issuer,
        authority.oid or patient.issuer_oid,
    )
    patient.id_type = identifier.type or patient.id_type
    pairs = zip_longest(identifier.as_received, patient.as_received, fillvalue="")
    patient.as_received = [
        ours if isinstance(ours, list) and isinstance(new, str) else new or ours for new, ours in pairs
    ]
    names = (identifier.authority.namespace, identifier.authority.oid)
    if all(names) and session.get(AuthorityName, names) is None:
        session.add(AuthorityName(namespace=names[0], oid=names[1]))


def _add_aliases(session: Session, patient: Patient, listed: Sequence[Identifier]) -> bool:
    if not listed:
        return False
    known = map(Identifier.of_row, session.scalars(select(Alias).where(Alias.patient_id == patient.id)))
    new = {*listed} - {*known}
    for each in new:
        namespace, oid = each.authority.namespace, each.authority.oid
        session.add(
            Alias(patient=patient, identifier=each.value, issuer=namespace, issuer_oid=oid, id_type=each.type)
        )
    return bool(new)


def _state(patient: Patient) -> list[object]:
    return [Identifier.of_row(patient), patient.registered, *(getattr(patient, name) for name in _DETAILS)]
