"""Keeps the patients' visits."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.visit_lookup import Encounter, current_visit, names_a_visit, visit_named, visits_of
from storage.base import now
from storage.register import Patient, Visit
from storage.states import VisitState


class VisitEvent(Enum):
    PLAN = auto()
    CANCEL_PLAN = auto()
    BEGIN = auto()
    RECLASSIFY = auto()
    """From outpatient to inpatient, or back."""
    CANCEL = auto()
    TRANSFER = auto()
    CANCEL_TRANSFER = auto()
    END = auto()
    CANCEL_END = auto()
    UPDATE = auto()


_STATES = {
    VisitEvent.PLAN: VisitState.PLANNED,
    VisitEvent.CANCEL_PLAN: VisitState.CANCELLED,
    VisitEvent.CANCEL: VisitState.CANCELLED,
    VisitEvent.END: VisitState.ENDED,
}
"""What an event makes of a visit that is new to us. The others make it active."""


@dataclass(frozen=True)
class VisitNotice:
    details: Encounter = field(default_factory=dict)
    cleared: Collection[str] = ()
    admitted_at: datetime | None = None
    is_discharged: bool = False


def keep_visit(
    session: Session, rules: Identity, patient: Patient, event: VisitEvent, notice: VisitNotice
) -> None:
    visits = visits_of(session, patient)
    visit = visit_named(visits, notice.details) or _implied(rules, visits, event, notice)
    if visit is None:
        # Updates also come for visits of long ago.
        if not notice.details or (event == VisitEvent.UPDATE and not _is_worth_keeping(visits, notice)):
            return
        state = VisitState.ENDED if notice.is_discharged and event == VisitEvent.UPDATE else VisitState.ACTIVE
        visit = Visit(patient_id=patient.id, state=_STATES.get(event, state), details={}, prior_location=[])
        visit.began_at = now() if event == VisitEvent.BEGIN else _begun_unheard(visits, event, notice)
        session.add(visit)
    elif (state := _next_state(visit.state, event, notice)) != visit.state:
        if event == VisitEvent.BEGIN:
            visit.began_at = now()
        visit.state = state
    details = {name: parts for name, parts in visit.details.items() if name not in notice.cleared}
    if event == VisitEvent.TRANSFER and notice.details.get("location") != details.get("location"):
        visit.prior_location = details.get("location", [])
    elif event == VisitEvent.CANCEL_TRANSFER:
        details["location"] = visit.prior_location
    visit.details = {name: parts for name, parts in (details | notice.details).items() if parts}
    visit.updated_at = now()


def _implied(rules: Identity, visits: list[Visit], event: VisitEvent, notice: VisitNotice) -> Visit | None:
    """The visit that a message without a visit number or an account is about."""
    if event in (VisitEvent.PLAN, VisitEvent.CANCEL_PLAN, VisitEvent.BEGIN):
        return None
    if event == VisitEvent.CANCEL_END:
        visit = next((each for each in reversed(visits) if each.state == VisitState.ENDED), None)
    else:
        visit = current_visit(rules, visits)
    return None if visit and names_a_visit(notice.details) and names_a_visit(visit.details) else visit


def _is_worth_keeping(visits: list[Visit], notice: VisitNotice) -> bool:
    is_newest = not visits or (notice.admitted_at is not None and notice.admitted_at > visits[-1].began_at)
    return notice.is_discharged or (names_a_visit(notice.details) and is_newest)


def _begun_unheard(visits: list[Visit], event: VisitEvent, notice: VisitNotice) -> datetime:
    """The end of a visit that we never heard begin must not pass for the end of a later one."""
    if visits and (event == VisitEvent.END or notice.is_discharged):
        return visits[0].began_at - datetime.resolution
    return min(notice.admitted_at or now(), now())


def _next_state(state: VisitState, event: VisitEvent, notice: VisitNotice) -> VisitState:
    """Only the cancelling of a discharge reopens a visit that has ended: anything else is out of order."""
    match event:
        case VisitEvent.CANCEL_END:
            return VisitState.ACTIVE
        case VisitEvent.CANCEL:
            return VisitState.CANCELLED
        case VisitEvent.BEGIN if state != VisitState.ENDED:
            return VisitState.ACTIVE
        case VisitEvent.CANCEL_PLAN if state == VisitState.PLANNED:
            return VisitState.CANCELLED
        case VisitEvent.END if state != VisitState.CANCELLED:
            return VisitState.ENDED
        case VisitEvent.UPDATE if state == VisitState.ACTIVE and notice.is_discharged:
            return VisitState.ENDED
    return state
