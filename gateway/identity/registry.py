"""The patients and orders that the gateway has heard of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import or_, select, update
from sqlalchemy.orm import Session

from gateway.identity.claim import Claim
from storage.base import now
from storage.records import Ecg, Order, Patient
from storage.states import OrderState

_NAMES = ("family_name", "given_name", "middle_name")
_DETAILS = (*_NAMES, "birth_date", "sex")
_EARLY_FOR_ORDER = timedelta(hours=12)


@dataclass(frozen=True)
class OrderNotice:
    """An order as an HL7 message or a worklist entry gives it."""

    placer_number: str = ""
    filler_number: str = ""
    accession: str = ""
    visit: str = ""
    study_uid: str = ""
    due_at: datetime | None = None
    state: OrderState | None = None
    """None leaves the state of a known order as it is."""
    details: dict[str, list[str]] = field(default_factory=dict)

    @property
    def numbers(self) -> set[str]:
        return {self.placer_number, self.filler_number, self.accession} - {""}


def survivor(patient: Patient) -> Patient:
    while patient.merged_into:
        patient = patient.merged_into
    return patient


def find_patients(session: Session, identifier: str, issuer: str) -> list[Patient]:
    """Without an issuer an ID can fit registered patients of several issuers; then all are returned."""
    rows = session.scalars(select(Patient).where(Patient.identifier == identifier)).all()
    fitting = [row for row in rows if row.issuer == issuer]
    if not issuer:
        fitting = [row for row in rows if row.registered] or fitting
    return list(dict.fromkeys(survivor(row) for row in fitting))


def new_patient(session: Session, identifier: str, issuer: str) -> Patient:
    patient = Patient(identifier=identifier, issuer=issuer)
    session.add(patient)
    session.flush()
    return patient


def update_patient(patient: Patient, claim: Claim, *, overwrite: bool) -> None:
    """A name is taken whole or not at all, so that two spellings are never mixed."""
    take_name = (claim.family_name or claim.given_name) and (overwrite or not patient.search_name)
    for name in _DETAILS:
        value = getattr(claim, name)
        if take_name if name in _NAMES else value and (overwrite or not getattr(patient, name)):
            setattr(patient, name, value)
            patient.updated_at = now()
    patient.search_name = f"{patient.family_name} {patient.given_name}".strip().casefold()


def register_patient(session: Session, claim: Claim) -> Patient:
    """Takes the hospital's word for a patient's details."""
    rows = session.scalars(select(Patient).where(Patient.identifier == claim.patient_id)).all()
    registered = [row for row in rows if row.registered]
    patient = next((row for row in rows if row.issuer == claim.issuer), None)
    if not claim.issuer and len(registered) == 1:
        patient = registered[0]
    if patient is None:
        # The same patient, first met in a file name or a message that gave no issuer.
        patient = next((row for row in rows if not row.issuer), None)
        patient = patient or new_patient(session, claim.patient_id, claim.issuer)
        patient.issuer = claim.issuer
    patient.registered = True
    update_patient(patient, claim, overwrite=True)
    return survivor(patient)


def merge_patients(session: Session, retired: Claim, surviving: Claim) -> None:
    """Results already sent are left alone: the EHR that merged the two charts has moved them itself."""
    kept = register_patient(session, surviving)
    gone = register_patient(session, retired)
    if gone is kept:
        if kept.identifier != retired.patient_id or retired.patient_id == surviving.patient_id:
            return
        # An earlier merge went the other way round.
        kept = (
            session.scalars(
                select(Patient).where(Patient.identifier == surviving.patient_id, Patient.merged_into == gone)
            ).first()
            or gone
        )
        if kept is gone:
            return
        kept.merged_into = None
        session.flush()
    gone.merged_into = kept
    for table in (Ecg, Order):
        session.execute(update(table).where(table.patient_id == gone.id).values(patient_id=kept.id))


def keep_order(session: Session, patient: Patient | None, notice: OrderNotice) -> Order | None:
    """Adds the order or updates it. Without a patient, only an order that is known can be changed."""
    order = None
    for name in ("placer_number", "filler_number", "accession"):
        if order is None and (number := getattr(notice, name)):
            same = session.scalars(
                select(Order).where(getattr(Order, name) == number).order_by(Order.id.desc())
            )
            order = next((row for row in same if _is_same_order(row, notice, patient)), None)
    if order is None:
        if patient is None:
            return None
        order = Order(patient=patient, details={})
        session.add(order)
    for name in ("placer_number", "filler_number", "accession", "visit", "study_uid", "state"):
        if value := getattr(notice, name):
            setattr(order, name, value)
    order.ordered_at = notice.due_at or order.ordered_at or now()
    order.details = order.details | notice.details
    session.flush()
    return order


def _is_same_order(order: Order, notice: OrderNotice, patient: Patient | None) -> bool:
    """The same number for another patient is kept as a second order, so that it shows as a conflict."""
    pairs = ((order.placer_number, notice.placer_number), (order.filler_number, notice.filler_number))
    agrees = all(ours == theirs for ours, theirs in pairs if ours and theirs)
    return agrees and (patient is None or order.patient_id == patient.id)


def orders_by_number(session: Session, claim: Claim) -> Sequence[Order]:
    """Newest first."""
    tests = [Order.accession == claim.accession] if claim.accession else []
    if claim.order_number:
        tests += [Order.placer_number == claim.order_number, Order.filler_number == claim.order_number]
    return session.scalars(select(Order).where(or_(*tests)).order_by(Order.id.desc())).all() if tests else []


def open_orders(session: Session, patient: Patient, recorded_at: datetime, days: float) -> Sequence[Order]:
    """The orders that an ECG of that time could answer. An emergency ECG is often ordered afterwards."""
    in_time = Order.ordered_at.between(recorded_at - timedelta(days=days), recorded_at + _EARLY_FOR_ORDER)
    return session.scalars(
        select(Order).where(Order.patient == patient, Order.state == OrderState.OPEN, in_time)
    ).all()
