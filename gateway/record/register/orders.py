"""Keeps the orders, and their states."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import Claim
from gateway.identity.identifiers import Components, may_be_one, text_at
from gateway.identity.order_lookup import is_for_ecg, namespace_of
from gateway.identity.patient_lookup import survivor
from gateway.record.register.change_set import ChangeSet
from storage.base import now
from storage.journal import audit
from storage.records import Ecg
from storage.register import Order, Patient
from storage.states import OrderState

_NUMBERS = ("placer_number", "filler_number", "accession")


class OrderEvent(Enum):
    NEW = auto()
    CHANGE = auto()
    """May replace what was ordered."""
    STATUS = auto()
    SUSPEND = auto()
    RESUME = auto()
    COMPLETE = auto()
    DISCONTINUE = auto()
    """Cancels what has not been done, and leaves what has."""
    CANCEL = auto()


@dataclass(frozen=True)
class OrderNotice:
    """An order as an HL7 message or a worklist entry gives it."""

    event: OrderEvent
    placer_number: str = ""
    filler_number: str = ""
    accession: str = ""
    visit: str = ""
    study_uid: str = ""
    due_at: datetime | None = None
    is_ecg: bool | None = None
    """None if it does not say what is ordered."""
    from_worklist: bool = False
    details: dict[str, Components] = field(default_factory=dict)

    @property
    def numbers(self) -> set[str]:
        return {self.placer_number, self.filler_number, self.accession} - {""}


def known_orders(session: Session, config: Config, notice: OrderNotice) -> list[Order]:
    """Of any patient. Those whose numbers fit best come first, and among them the newest."""
    tests = [getattr(Order, name) == number for name in _NUMBERS if (number := getattr(notice, name))]
    orders = [
        order for order in session.scalars(select(Order).where(or_(*tests))) if _is_it(config, order, notice)
    ]

    def fit(order: Order) -> tuple[int, int]:
        whole = (
            name in order.details and order.details[name] == notice.details.get(name)
            for name in ("placer", "filler")
        )
        return sum(whole), order.id

    return sorted(orders, key=fit, reverse=True)


def add_order(session: Session, patient: Patient, notice: OrderNotice) -> Order:
    """The same number for another patient is kept as a second order, so that it shows as a conflict."""
    order = Order(
        patient=survivor(patient), named_patient=patient, state=OrderState.OPEN, details={}, is_ecg=False
    )
    order.ordered_at = now()
    order.from_worklist = notice.from_worklist
    session.add(order)
    return order


def update_order(session: Session, order: Order, notice: OrderNotice, changes: ChangeSet) -> None:
    changes.numbers |= notice.numbers | {getattr(order, name) for name in _NUMBERS if getattr(order, name)}
    changes.patients.add(order.patient)
    for name in (*_NUMBERS, "visit", "study_uid"):
        if value := getattr(notice, name):
            setattr(order, name, value)
    order.ordered_at = notice.due_at or order.ordered_at
    if notice.is_ecg or (notice.is_ecg is not None and _changes_service(order, notice)):
        order.is_ecg = notice.is_ecg
    order.details = order.details | {
        name: parts
        for name, parts in notice.details.items()
        if not _is_short_for(parts, order.details.get(name))
    }
    is_listed_again = bool(order.from_worklist and notice.from_worklist)
    order.from_worklist = is_listed_again
    _step(order, OrderEvent.RESUME if is_listed_again else notice.event)
    session.flush()
    if not notice.from_worklist:
        audit(session, changes.actor, "order", order_row=order.id, state=order.state)


def suspend_unlisted(
    session: Session, listed: Collection[Order | None], asked: Claim, changes: ChangeSet
) -> None:
    """The worklist was asked for this patient or this accession, and `listed` is all that it has."""
    patients = select(Patient.id).where(Patient.identifier == asked.patient_id)
    fits = (
        Order.accession == asked.accession
        if asked.accession
        else Order.patient_id.in_(patients) | Order.named_patient_id.in_(patients)
    )
    for order in session.scalars(select(Order).where(fits, Order.from_worklist)).all():
        if order not in listed and order.state == OrderState.OPEN:
            order.state = OrderState.SUSPENDED
            changes.patients.add(order.patient)


def note_answers(session: Session, order: Order) -> None:
    """Only an ECG that was read completes an order. It opens again once it has no such ECG."""
    statuses = session.scalars(select(Ecg.status).where(Ecg.order_id == order.id))
    is_answered = any(status != "unreadable" for status in statuses)
    if is_answered and order.state == OrderState.OPEN:
        order.state = OrderState.COMPLETED
    elif not is_answered and order.state == OrderState.COMPLETED and not order.is_ended:
        order.state = OrderState.OPEN


def take_filler_number(session: Session, order: Order) -> str:
    """Empty if a report has had it: a later one would overwrite that, or be withdrawn by its retraction."""
    if not order.filler_number:
        return ""
    ours = namespace_of(order.details.get("filler"))
    alike = session.scalars(
        select(Order).where(Order.filler_number == order.filler_number, Order.filler_used)
    )
    if any(may_be_one(ours, namespace_of(each.details.get("filler"))) for each in alike):
        return ""
    order.filler_used = True
    return order.filler_number


def _is_it(config: Config, order: Order, notice: OrderNotice) -> bool:
    for name in ("placer", "filler"):
        ours = getattr(order, f"{name}_number")
        theirs = getattr(notice, f"{name}_number")
        spaces = namespace_of(order.details.get(name)), namespace_of(notice.details.get(name))
        if ours and theirs and not (ours == theirs and may_be_one(*spaces)):
            return False
    # One placer number can cover an ECG and an X-ray.
    is_other_kind = _changes_service(order, notice) and notice.is_ecg != is_for_ecg(config, order)
    return notice.event == OrderEvent.CHANGE or not (is_other_kind and "service" in order.details)


def _changes_service(order: Order, notice: OrderNotice) -> bool:
    return text_at(notice.details.get("service")) not in ("", text_at(order.details.get("service")))


def _is_short_for(parts: Components, whole: Components | None) -> bool:
    """A bare number or code, where an earlier message gave its namespace or text too."""
    return len(parts) == 1 and text_at(parts) == text_at(whole)


def _step(order: Order, event: OrderEvent) -> None:
    """A new order that is heard again opens nothing."""
    is_waiting = order.state in (OrderState.OPEN, OrderState.SUSPENDED)
    if event == OrderEvent.CANCEL or (event == OrderEvent.DISCONTINUE and is_waiting):
        order.state = OrderState.CANCELLED
    elif event == OrderEvent.SUSPEND and is_waiting:
        order.state = OrderState.SUSPENDED
    elif event == OrderEvent.RESUME and is_waiting and not order.is_ended:
        order.state = OrderState.OPEN
    elif event in (OrderEvent.COMPLETE, OrderEvent.DISCONTINUE, OrderEvent.SUSPEND):
        order.is_ended = True
        if is_waiting:
            order.state = OrderState.COMPLETED
