"""Finds patients in the whole register, by whatever a person can make out on a page."""

from contextlib import suppress
from datetime import date

from sqlalchemy import ColumnElement, and_, func, or_, select
from sqlalchemy.orm import Session

from gateway.identity.claims.dates import parse_date
from gateway.identity.patient_lookup import charts
from gateway.identity.printed.names import name_key
from gateway.record.errors import NotFoundError
from storage.lookup import row_with_id
from storage.register import Alias, Order, Patient, Visit
from storage.states import OrderState, VisitState

_BIRTH_YEARS = range(1880, 2200)
_MOST_WORDS = 8


def get_patient(session: Session, key: int) -> Patient:
    patient = row_with_id(session, Patient, key)
    if patient is None:
        raise NotFoundError(f"There is no patient with the key {key}.")
    return patient


def search_register(session: Session, text: str, *, has_order: bool, limit: int) -> list[Patient]:
    """Each word must fit the ID, a name, the birth date, the ward or an open order. Or all, as one value."""
    tests: list[ColumnElement[bool]] = [Patient.reissued_at.is_(None)]
    if words := text.replace(",", " ").split()[:_MOST_WORDS]:
        tests.append(or_(_fits(text), and_(*map(_fits, words))))
    if has_order:
        ordered = select(Order.patient_id).where(Order.state == OrderState.OPEN, Order.is_ecg.is_not(False))
        tests.append(Patient.id.in_(ordered))
    in_order = (Patient.identifier != text, Patient.search_name == "", Patient.search_name, Patient.id)
    return charts(session.scalars(select(Patient).where(*tests).order_by(*in_order).limit(limit)))


def _fits(word: str) -> ColumnElement[bool]:
    spellings = {word, word.upper()}
    numbers = (Order.accession, Order.placer_number, Order.filler_number)
    ordered = select(Order.patient_id).where(
        Order.state == OrderState.OPEN, or_(*(each.in_(spellings) for each in numbers))
    )
    ward = func.lower(Visit.details[("location", 0)].as_string())
    staying = select(Visit.patient_id).where(Visit.state == VisitState.ACTIVE, ward == word.lower())
    return or_(
        Patient.identifier.in_(spellings),
        Patient.id.in_(select(Alias.patient_id).where(Alias.identifier.in_(spellings))),
        Patient.id.in_(ordered),
        Patient.id.in_(staying),
        *_is_born(word),
        *_is_named(word),
    )


def _is_born(word: str) -> list[ColumnElement[bool]]:
    """05/06/1960 finds those of either day."""
    if word.isascii() and word.isdecimal() and len(word) == 4 and int(word) in _BIRTH_YEARS:
        return [Patient.birth_date.between(date(int(word), 1, 1), date(int(word), 12, 31))]
    tests: list[ColumnElement[bool]] = []
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            tests.append(Patient.birth_date == parse_date(word, order))
    return tests


def _is_named(word: str) -> list[ColumnElement[bool]]:
    """By the beginning of any of their names, with or without its accents."""
    if any(sign.isdigit() for sign in word):
        return []
    tests: list[ColumnElement[bool]] = [
        (" " + Patient.search_name).contains(f" {word.casefold()}", autoescape=True)
    ]
    if parts := name_key(word, "").split():
        tests.append(
            and_(*((" " + Patient.name_key).contains(f" {part}", autoescape=True) for part in parts))
        )
    return tests
