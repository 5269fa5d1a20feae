"""Finds the visit that an ECG belongs to."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.identifiers import Authority, Components, may_be_one, text_at
from gateway.identity.patient_lookup import families
from storage.base import now
from storage.register import Order, Patient, Visit
from storage.states import VisitState

Encounter = dict[str, Components]
ENCOUNTER_FIELDS = ("visit", "account", "patient_class", "location")
_STAYS = ("I", "E", "B")
"""Inpatient, emergency and obstetric. These end with a discharge; feeds often never end a clinic visit."""
_BEFORE_REGISTRATION = timedelta(days=1)
_OVER = (VisitState.ENDED, VisitState.CANCELLED)


def visits_of(session: Session, patient: Patient) -> list[Visit]:
    """Oldest first, with those from before a merge."""
    rows = [row.id for row in families(session, [patient])]
    visits = session.scalars(select(Visit).where(Visit.patient_id.in_(rows)))
    return sorted(visits, key=lambda visit: (visit.began_at, visit.id))


def same_number(first: Components | None, second: Components | None) -> bool:
    """Of two visit numbers or two accounts."""
    ours, theirs = (Authority(text_at(each, 3), text_at(each, 3, 1)) for each in (first, second))
    return bool(text_at(first)) and text_at(first) == text_at(second) and may_be_one(ours, theirs)


def visit_named(visits: Sequence[Visit], details: Mapping[str, Any]) -> Visit | None:
    """By its number, or where one of the two has none by its account."""

    def is_it(visit: Visit) -> bool:
        field = (
            "visit" if text_at(details.get("visit")) and text_at(visit.details.get("visit")) else "account"
        )
        return same_number(visit.details.get(field), details.get(field))

    return next(filter(is_it, reversed(visits)), None)


def names_a_visit(details: Mapping[str, Any]) -> bool:
    return bool(text_at(details.get("visit")) or text_at(details.get("account")))


def current_visit(rules: Identity, visits: Sequence[Visit]) -> Visit | None:
    """A stay goes before a clinic visit made during it. A later stay shows that an earlier one is over."""
    begun = [visit for visit in visits if visit.state in (VisitState.ACTIVE, VisitState.ENDED)]
    stays = [visit for visit in begun if text_at(visit.details.get("patient_class")) in _STAYS]
    if stays and stays[-1].state == VisitState.ACTIVE:
        return stays[-1]
    is_fresh = begun and now() - begun[-1].updated_at < timedelta(days=rules.order_days)
    return begun[-1] if is_fresh and begun[-1].state == VisitState.ACTIVE else None


def encounter_for(
    session: Session,
    rules: Identity,
    patient: Patient,
    order: Order | None,
    number: str,
    recorded_at: datetime | None,
) -> Encounter:
    """The order's visit, else the one that the ECG names, else the patient's current one.

    `recorded_at` is None for an archive page, which has nothing to do with today's visit.
    """
    visits = visits_of(session, patient)
    ordered = {
        name: parts for name, parts in (order.details if order else {}).items() if name in ENCOUNTER_FIELDS
    }
    if order and order.visit:
        ordered.setdefault("visit", [order.visit])
    for stated in (ordered, {"visit": [number]}):
        known = visit_named(visits, stated)
        if known and known.state not in _OVER:
            return stated | known.details
        if not known and text_at(stated.get("visit")):
            return stated
    current = current_visit(rules, visits)
    if current and recorded_at and recorded_at > current.began_at - _BEFORE_REGISTRATION:
        return dict(current.details)
    has_left = order and any(visit.state in _OVER and visit.updated_at > order.ordered_at for visit in visits)
    return {} if has_left or visit_named(visits, ordered) else ordered
