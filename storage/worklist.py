"""The worklist's queries. Pages are cut by position and counts are capped, so size does not slow them."""

from collections.abc import Collection, Sequence
from typing import Literal

from sqlalchemy import ColumnElement, Select, and_, false, func, literal, or_, select, true, tuple_, union
from sqlalchemy.orm import InstrumentedAttribute, Session, selectinload

from storage.critical_results import CriticalResult
from storage.openings import open_elsewhere
from storage.queues import Job, Message
from storage.records import ARCHIVE_URGENCY, URGENCY, Ecg, has_priority
from storage.register import Patient
from storage.states import UNDELIVERED, EcgState

Filter = Literal[
    "open",
    "critical",
    "unacknowledged",
    "recheck",
    "held",
    "contradicted",
    "needs_review",
    "unreadable",
    "undelivered",
    "all",
]
Order = Literal["urgency", "waiting", "newest"]
Position = tuple[int, int]
"""The urgency and ID of the last ECG on the page before."""

COUNT_CAP = 1000
_OPEN = (Ecg.awaits_reading == true()) & Ecg.state.not_in((EcgState.DUPLICATE, EcgState.DISCARDED))
FILTERS: dict[Filter, ColumnElement[bool]] = {
    "open": _OPEN,
    "critical": _OPEN & has_priority("critical"),
    "unacknowledged": Ecg.id.in_(select(CriticalResult.ecg_id).where(CriticalResult.closed_at.is_(None))),
    "recheck": Ecg.recheck > "",
    "held": Ecg.state == EcgState.HELD,
    "contradicted": Ecg.contradiction > "",
    "needs_review": _OPEN & has_priority("needs_review"),
    "unreadable": _OPEN & (Ecg.status == "unreadable"),
    "undelivered": Ecg.id.in_(select(Message.ecg_id).where(Message.state.in_(UNDELIVERED))),
    "all": true(),
}
_URGENCIES = range(ARCHIVE_URGENCY + len(URGENCY))
_READING_LISTS = ("open", "critical", "needs_review")
"""The filters whose index is in order of receipt."""
_SHORT_LISTS = ("unacknowledged", "recheck", "contradicted", "undelivered")


def find_ecgs(
    session: Session,
    show: Filter,
    *,
    search: str = "",
    ward: str = "",
    order: Order = "urgency",
    after: Position | None = None,
    limit: int = 50,
) -> Sequence[Ecg]:
    """`urgency` has live critical ECGs oldest first and the rest newest first; `waiting` all oldest."""
    query = _listed(show, ward).options(selectinload(Ecg.patient), selectinload(Ecg.item))
    if search:
        query = query.where(Ecg.id.in_(_matches(session, search)))
    if order != "newest" and (search or show in _SHORT_LISTS):
        # Without this, SQLite would walk through every ECG of an urgency to find the few.
        return _by_urgency(session, query, show, order, after, limit, Ecg.urgency + 0)
    return _page(session, query, show, order, after, limit)


def next_to_read(
    session: Session, show: Filter, *, ward: str, order: Order, reader: str, skipped: Collection[int]
) -> Ecg | None:
    """The first that can be signed. One that someone else has open comes last, unless it is critical."""
    is_signable = and_(
        Ecg.awaits_reading == true(),
        Ecg.state.concat("") == EcgState.RELEASED.value,
        func.coalesce(Ecg.contradiction, "") == "",
        ~select(Job.id).where(Job.ecg_id == Ecg.id).exists(),
        Ecg.id.not_in(skipped),
    )
    show = "open" if show == "all" else show
    query = _listed(show, ward).where(is_signable)
    is_free = (Ecg.urgency == URGENCY["critical"]) | Ecg.id.not_in(open_elsewhere(reader))
    for each in (query.where(is_free), query):
        if found := _page(session, each, show, order, None, 1):
            return found[0]
    return None


def count_ecgs(session: Session, ward: str = "") -> dict[Filter, int]:
    """For each filter; COUNT_CAP stands for that many or more."""
    capped = {name: _listed(name, ward).with_only_columns(Ecg.id).limit(COUNT_CAP) for name in FILTERS}
    counts = (select(func.count()).select_from(each.subquery()).scalar_subquery() for each in capped.values())
    return dict(zip(capped, session.execute(select(*counts)).one(), strict=True))


def open_wards(session: Session) -> list[str]:
    """Those with an ECG to read. One step of the index for each, however many ECGs wait."""
    wards = [""]
    while ward := session.scalar(
        select(func.min(Ecg.ward)).where(Ecg.awaits_reading == true(), Ecg.ward > wards[-1])
    ):
        wards.append(ward)
    return wards[1:]


def _listed(show: Filter, ward: str) -> Select[Ecg]:
    query = select(Ecg).where(FILTERS[show])
    # Naming both values lets the index of wards serve every filter.
    return query.where(Ecg.ward == ward, Ecg.awaits_reading.in_((true(), false()))) if ward else query


def _page(
    session: Session, query: Select[Ecg], show: Filter, order: Order, after: Position | None, limit: int
) -> Sequence[Ecg]:
    if order != "newest":
        return _by_urgency(session, query, show, order, after, limit, Ecg.urgency.expression)
    later = query.where(Ecg.id < after[1]) if after else query
    return session.scalars(later.order_by(Ecg.id.desc()).limit(limit)).all()


def _by_urgency(
    session: Session,
    query: Select[Ecg],
    show: Filter,
    order: Order,
    after: Position | None,
    limit: int,
    urgency_column: ColumnElement[int],
) -> list[Ecg]:
    """One urgency at a time, since each may run its own way through the index."""
    key = (Ecg.received_at, Ecg.id) if show in _READING_LISTS else (Ecg.id,)
    found: list[Ecg] = []
    for urgency in _URGENCIES[after[0] if after else 0 :]:
        oldest_first = order == "waiting" or urgency == URGENCY["critical"]
        level = query.where(urgency_column == urgency)
        if after and urgency == after[0] and (last := session.get(Ecg, after[1])):
            place = tuple_(*(literal(getattr(last, each.key), each.type) for each in key))
            level = level.where(tuple_(*key) > place if oldest_first else tuple_(*key) < place)
        level = level.order_by(*(each if oldest_first else each.desc() for each in key))
        found += session.scalars(level.limit(limit - len(found)))
        if len(found) == limit:
            break
    return found


def _matches(session: Session, search: str) -> Select[int]:
    """One indexed look-up for each thing that the text could be."""
    spellings = {search, search.upper()}
    words = search.replace(",", " ").casefold().split() or [search]
    # Family name first, or given name first.
    names = {" ".join(words), " ".join(words[-1:] + words[:-1])}
    # A retired ID finds the ECGs of the chart that it was merged into.
    patients = select(func.coalesce(Patient.merged_into_id, Patient.id)).where(
        or_(
            Patient.identifier.in_(spellings), *(_starts_with(session, Patient.search_name, n) for n in names)
        )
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
