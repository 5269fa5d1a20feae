"""Which ECGs of the record an export takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

from sqlalchemy import ColumnElement, and_, func, select
from sqlalchemy.orm import Session, joinedload

from gateway.record.results.dating import is_undated
from storage.records import RECORDED_AT, Ecg, Finding, Result, Statement
from storage.states import SIGNED, EcgState

IS_SURELY_FILED = and_(Ecg.state == EcgState.RELEASED, Ecg.contradiction.is_(None))
"""Any other ECG is a duplicate, was discarded, or has no certain patient."""
_READ_AT_ONCE = 1000


@dataclass(frozen=True)
class Cohort:
    """An ECG must fit every field that is set, and any one of several wards or codes."""

    since: date | None = None
    until: date | None = None
    """The last day, in the site's time zone."""
    wards: Sequence[str] = ()
    statements: Sequence[str] = ()
    """Codes of findings and statements, in the report as it stands."""
    signed: bool | None = None


def ecgs_of(session: Session, cohort: Cohort, zone: tzinfo | None) -> list[int]:
    conditions = [IS_SURELY_FILED]
    if cohort.since:
        conditions.append(_start_of(cohort.since, zone) <= RECORDED_AT)
    if cohort.until:
        conditions.append(_start_of(cohort.until + timedelta(days=1), zone) > RECORDED_AT)
    if cohort.wards:
        conditions.append(func.lower(Ecg.ward).in_([func.lower(ward) for ward in cohort.wards]))
    if cohort.statements:
        conditions.append(_holds_any(cohort.statements))
    if cohort.signed is not None:
        is_signed = Ecg.report_status.in_(SIGNED)
        conditions.append(is_signed if cohort.signed else ~is_signed)
    if not (cohort.since or cohort.until):
        return list(session.scalars(select(Ecg.id).where(*conditions)))
    query = select(Ecg).where(*conditions).options(joinedload(Ecg.item))
    ecgs = session.scalars(query.execution_options(yield_per=_READ_AT_ONCE))
    return [ecg.id for ecg in ecgs if not is_undated(ecg)]


def _holds_any(codes: Sequence[str]) -> ColumnElement[bool]:
    holds = Result.statements.any(Statement.code.in_(codes)) | Result.findings.any(
        Finding.name.in_(codes) & (Finding.state == "present")
    )
    return Ecg.results.any((Result.version == Ecg.version) & holds)


def _start_of(day: date, zone: tzinfo | None) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(zone)
