"""The worklist's queries. Pages are cut by position and counts are capped, so size does not slow them."""

from collections.abc import Collection, Sequence
from typing import Literal

from sqlalchemy import ColumnElement, Select, and_, false, func, literal, or_, select, true, tuple_, union
from sqlalchemy.orm import InstrumentedAttribute, Session, selectinload

from storage.critical_results import CriticalResult
from storage.jobs import Job
from storage.openings import open_elsewhere
from storage.outbox import Message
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


def unindexed(test: ColumnElement[bool]) -> ColumnElement[bool]:
    """For a test that most ECGs pass. SQLite has no statistics here, and would walk its index."""
    return func.coalesce(test, false())


def _among(test: ColumnElement[bool]) -> ColumnElement[bool]:
    """For a test that few ECGs pass, so that its index is used."""
    return Ecg.id.in_(select(Ecg.id).where(test).correlate(None))


COUNT_CAP = 1000
_OPEN = (Ecg.awaits_reading == true()) & Ecg.state.not_in((EcgState.DUPLICATE, EcgState.DISCARDED))
FILTERS: dict[Filter, ColumnElement[bool]] = {
    "open": _OPEN,
    "critical": _OPEN & has_priority("critical"),
    "unacknowledged": Ecg.id.in_(select(CriticalResult.ecg_id).where(CriticalResult.closed_at.is_(None))),
    "recheck": _among(Ecg.recheck > ""),
    "held": Ecg.state == EcgState.HELD,
    "contradicted": _among(Ecg.contradiction > ""),
    "needs_review": _OPEN & has_priority("needs_review"),
    "unreadable": unindexed(_OPEN) & (Ecg.status == "unreadable"),
    "undelivered": Ecg.id.in_(select(Message.ecg_id).where(Message.state.in_(UNDELIVERED))),
    "all": true(),
}
_PARTS = (selectinload(Ecg.patient), selectinload(Ecg.item))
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
    listed = _listed(show, ward)
    query = select(Ecg).where(unindexed(listed) & Ecg.id.in_(_matches(session, search)) if search else listed)
    return _page(session, query, show, order, after, limit, is_short=bool(search))


def next_to_read(
    session: Session, show: Filter, *, ward: str, order: Order, reader: str, skipped: Collection[int]
) -> Ecg | None:
    """The first that can be signed. One that someone else has open comes last, unless it is critical."""
    is_signable = and_(
        Ecg.awaits_reading == true(),
        unindexed(Ecg.state == EcgState.RELEASED),
        func.coalesce(Ecg.contradiction, "") == "",
        ~select(Job.id).where(Job.ecg_id == Ecg.id).exists(),
        Ecg.id.not_in(skipped),
    )
    show = "open" if show == "all" else show
    query = select(Ecg).where(_listed(show, ward), is_signable)
    is_free = (Ecg.urgency == URGENCY["critical"]) | Ecg.id.not_in(open_elsewhere(reader))
    for each in (query.where(is_free), query):
        if found := _page(session, each, show, order, None, 1):
            return found[0]
    return None


def count_ecgs(session: Session, ward: str = "") -> dict[Filter, int]:
    """For each filter; COUNT_CAP stands for that many or more."""
    capped = {name: select(Ecg.id).where(_listed(name, ward)).limit(COUNT_CAP) for name in FILTERS}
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


def _listed(show: Filter, ward: str) -> ColumnElement[bool]:
    if not ward:
        return FILTERS[show]
    # Naming both values lets the index of wards serve every filter.
    in_ward = (Ecg.ward == ward) & Ecg.awaits_reading.in_((true(), false()))
    return FILTERS[show] & (in_ward if show in (*_READING_LISTS, "all") else unindexed(in_ward))


def _page(
    session: Session,
    query: Select[Ecg],
    show: Filter,
    order: Order,
    after: Position | None,
    limit: int,
    *,
    is_short: bool = False,
) -> Sequence[Ecg]:
    """One urgency at a time, since each may run its own way through the index."""
    is_short |= show in _SHORT_LISTS
    key = (Ecg.received_at, Ecg.id) if show in _READING_LISTS else (Ecg.id,)
    last = session.get(Ecg, after[1]) if after else None

    def ordered(rows: Select[Ecg], *, oldest_first: bool, resumes: bool) -> Select[Ecg]:
        if last and resumes:
            place = tuple_(*(literal(getattr(last, each.key), each.type) for each in key))
            rows = rows.where(tuple_(*key) > place if oldest_first else tuple_(*key) < place)
        return rows.order_by(*(each if oldest_first else each.desc() for each in key))

    def of_urgency(urgency: int) -> Select[Ecg]:
        return query.where(unindexed(Ecg.urgency == urgency) if is_short else Ecg.urgency == urgency)

    if order == "newest":
        if show in _READING_LISTS and not is_short:
            tops = (
                ordered(of_urgency(each), oldest_first=False, resumes=True)
                .with_only_columns(Ecg.id)
                .limit(limit)
                for each in _URGENCIES
            )
            query = select(Ecg).where(Ecg.id.in_([each for top in tops for each in session.scalars(top)]))
        return session.scalars(
            ordered(query, oldest_first=False, resumes=True).limit(limit).options(*_PARTS)
        ).all()
    found: list[Ecg] = []
    for urgency in _URGENCIES[after[0] if after else 0 :]:
        oldest_first = order == "waiting" or urgency == URGENCY["critical"]
        resumes = after is not None and urgency == after[0]
        level = ordered(of_urgency(urgency), oldest_first=oldest_first, resumes=resumes)
        found += session.scalars(level.limit(limit - len(found)).options(*_PARTS))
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
