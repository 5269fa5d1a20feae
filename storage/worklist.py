"""The worklist's queries. Pages are cut by position and counts are capped, so size does not slow them."""

from collections.abc import Sequence
from typing import Literal

from sqlalchemy import ColumnElement, Select, and_, func, or_, select, true, union
from sqlalchemy.orm import InstrumentedAttribute, Session, selectinload

from storage.queues import Message
from storage.records import Ecg, has_priority
from storage.register import Patient
from storage.states import UNDELIVERED, EcgState, ReportStatus

Filter = Literal[
    "open", "critical", "held", "contradicted", "needs_review", "unreadable", "undelivered", "all"
]
Order = Literal["urgency", "newest"]
Position = tuple[int, int]
"""The urgency and ID of the last ECG on the page before."""

COUNT_CAP = 1000
_OPEN = (Ecg.report_status == ReportStatus.PRELIMINARY) & Ecg.state.not_in(
    (EcgState.DUPLICATE, EcgState.DISCARDED)
)
FILTERS: dict[Filter, ColumnElement[bool]] = {
    "open": _OPEN,
    "critical": _OPEN & has_priority("critical"),
    "held": Ecg.state == EcgState.HELD,
    "contradicted": Ecg.contradiction > "",
    "needs_review": _OPEN & has_priority("needs_review"),
    "unreadable": _OPEN & (Ecg.status == "unreadable"),
    "undelivered": Ecg.id.in_(select(Message.ecg_id).where(Message.state.in_(UNDELIVERED))),
    "all": true(),
}


def find_ecgs(
    session: Session,
    show: Filter,
    *,
    search: str = "",
    order: Order = "urgency",
    after: Position | None = None,
    limit: int = 50,
) -> Sequence[Ecg]:
    query = select(Ecg).where(FILTERS[show]).options(selectinload(Ecg.patient), selectinload(Ecg.item))
    if search:
        query = query.where(Ecg.id.in_(_matches(session, search)))
    if order == "urgency":
        query = query.order_by(Ecg.urgency)
    if after and order == "urgency":
        query = query.where(Ecg.urgency >= after[0], or_(Ecg.urgency > after[0], Ecg.id < after[1]))
    elif after:
        query = query.where(Ecg.id < after[1])
    return session.scalars(query.order_by(Ecg.id.desc()).limit(limit)).all()


def count_ecgs(session: Session) -> dict[Filter, int]:
    """For each filter; COUNT_CAP stands for that many or more."""
    return {
        name: session.scalar(
            select(func.count()).select_from(select(Ecg.id).where(test).limit(COUNT_CAP).subquery())
        )
        or 0
        for name, test in FILTERS.items()
    }


def _matches(session: Session, search: str) -> Select[int]:
    """One indexed look-up for each thing that the text could be."""
    spellings = {search, search.upper()}
    name = " ".join(search.replace(",", " ").casefold().split()) or search
    # A retired ID finds the ECGs of the chart that it was merged into.
    patients = select(func.coalesce(Patient.merged_into_id, Patient.id)).where(
        Patient.identifier.in_(spellings) | _starts_with(session, Patient.search_name, name)
    )
    numbers = (Ecg.claimed_patient_id, Ecg.accession, Ecg.placer_number)
    tests: list[ColumnElement[bool]] = [column.in_(spellings) for column in numbers]
    tests += [Ecg.patient_id.in_(patients), Ecg.named_patient_id.in_(patients)]
    # Only with its sign, or a patient's number would bring up a stranger's ECG.
    if search.startswith("#") and search[1:].isdecimal() and len(search) < 18:
        tests.append(Ecg.id == int(search[1:]))
    found = union(*(select(Ecg.id).where(test).correlate(None) for test in tests)).subquery()
    return select(found.c.id)


def _starts_with(session: Session, column: InstrumentedAttribute[str], text: str) -> ColumnElement[bool]:
    """SQLite indexes a range but not LIKE. In PostgreSQL a range would depend on the database's locale."""
    if session.get_bind().dialect.name == "sqlite":
        return and_(column >= text, column < f"{text}\U0010ffff")
    return column.startswith(text, autoescape=True)
