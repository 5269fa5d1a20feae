"""Finds in the record and the queues what waits for a person, or has waited too long.

Each such condition is an alarm while it lasts. To add one, yield it from `waiting`; if it is about one ECG,
begin its subject with the ECG's number and list its kind in `_ABOUT_AN_ECG`, which gives its notice a link.

ECGs from a backlog folder are history. None of them raises an alarm, whatever it shows.
"""

from collections.abc import Iterator

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.record.filing.date_questions import DATE_QUESTION, date_alarms
from gateway.record.outbox.holdings import MISFILED, misfiled_alarms
from gateway.record.outbox.messages import LIVE_RANK
from gateway.record.outbox.routing import UNROUTED, unrouted_alarms
from gateway.service.alarms.critical_conditions import CRITICAL_KINDS
from gateway.service.alarms.record_conditions import CONTRADICTED, RECHECK, identity_alarms, recheck_alarms
from gateway.service.alarms.stopwatch import Stopwatch
from storage.jobs import BACKLOG_RANK, BURST_RANK, Job
from storage.outbox import Message
from storage.records import URGENCY, Ecg, Item
from storage.states import TAKING_BACK, UNDELIVERED, EcgState, MessageState

Condition = tuple[str, str, str]
"""Kind, subject and text, without patient data."""
URGENT_KINDS = ("critical_held", "critical_undelivered", "retraction_undelivered")
"""Their notices go before those of other conditions."""
_ABOUT_AN_ECG = (
    *CRITICAL_KINDS,
    *URGENT_KINDS,
    "doubtful_held",
    CONTRADICTED,
    DATE_QUESTION,
    MISFILED,
    UNROUTED,
    RECHECK,
)
_ON_ITS_WAY = (MessageState.PENDING, MessageState.AWAITING)
_BURST_PATIENCE = 6
"""The tail of a burst is expected to wait, but not for ever."""
_BACKLOG_PATIENCE_S = 24 * 3600


def ecg_of(kind: str, subject: str) -> int | None:
    number = subject.partition(" ")[0]
    return int(number) if kind in _ABOUT_AN_ECG and number.isdecimal() else None


def waiting(
    session: Session, config: Config, destinations: list[str], stopwatch: Stopwatch | None = None
) -> Iterator[Condition]:
    """All but the critical results, which have a watch of their own."""
    stopwatch = stopwatch or Stopwatch()
    yield from recheck_alarms(session)
    yield from _held(session, config, stopwatch)
    yield from identity_alarms(session)
    yield from date_alarms(session)
    yield from misfiled_alarms(session, config)
    yield from unrouted_alarms(session)
    yield from _unread(session, config, stopwatch)
    for destination in destinations:
        yield from _urgent_messages(session, config, destination, stopwatch)
        yield from _other_messages(session, config, destination, stopwatch)


def _held(session: Session, config: Config, stopwatch: Stopwatch) -> Iterator[Condition]:
    # Archive pages have urgencies of their own, after these.
    held = select(Ecg.id).where(Ecg.state == EcgState.HELD)
    for ecg_id in session.scalars(held.where(Ecg.urgency == URGENCY["critical"])):
        yield "critical_held", str(ecg_id), f"ECG {ecg_id} is critical and is held until it has a patient."
    for ecg_id in session.scalars(held.where(Ecg.urgency == URGENCY["needs_review"])):
        text = f"ECG {ecg_id} is held until it has a patient, and a STEMI or other danger is not ruled out."
        yield "doubtful_held", str(ecg_id), text
    others = held.where(Ecg.urgency.in_((URGENCY["abnormal"], URGENCY["routine"])))
    if _any(session, others.where(stopwatch.has_waited(Ecg.received_at, config.alarms.held_s))):
        yield "held", "queue", "Live ECGs have been waiting too long for a patient."


def _unread(session: Session, config: Config, stopwatch: Stopwatch) -> Iterator[Condition]:
    patience_s = config.alarms.unread_s
    for rank, wait_s in ((BURST_RANK, patience_s), (BACKLOG_RANK, _BURST_PATIENCE * patience_s)):
        if _any(session, select(Job.id).where(Job.rank < rank, stopwatch.has_waited(Job.created_at, wait_s))):
            yield "unread", "queue", "Live ECGs have been waiting too long to be read."


def _urgent_messages(
    session: Session, config: Config, destination: str, stopwatch: Stopwatch
) -> Iterator[Condition]:
    is_late = stopwatch.has_waited(Message.created_at, config.alarms.critical_undelivered_s)
    stuck = select(Message.ecg_id).where(
        Message.destination == destination,
        Message.state.in_(UNDELIVERED),
        Message.rank < LIVE_RANK,
        is_late | (Message.state == MessageState.PARKED),
    )
    results = stuck.where(Message.kind.not_in(TAKING_BACK)).join(Ecg).join(Item)
    for ecg_id in session.scalars(results.where(Ecg.priority == "critical", ~Item.backlog)):
        text = f"ECG {ecg_id} is critical and has not reached {destination}."
        yield "critical_undelivered", f"{ecg_id} {destination}", text
    # A wrong result stands in a chart until this arrives, however old the page is.
    for ecg_id in session.scalars(stuck.where(Message.kind.in_(TAKING_BACK))):
        text = f"ECG {ecg_id} was taken back, but {destination} has not been told and may still show it."
        yield "retraction_undelivered", f"{ecg_id} {destination}", text


def _other_messages(
    session: Session, config: Config, destination: str, stopwatch: Stopwatch
) -> Iterator[Condition]:
    ours = select(Message.id).where(Message.destination == destination)
    patience_s = config.alarms.undelivered_s
    on_its_way = ours.where(Message.state.in_(_ON_ITS_WAY))
    live = on_its_way.where(Message.rank <= LIVE_RANK, stopwatch.has_waited(Message.created_at, patience_s))
    # A large backlog may take days. It is stuck only if what is next in line keeps failing.
    first_in_line = on_its_way.where(Message.state == MessageState.PENDING).order_by(
        Message.rank, Message.due_at
    )
    stalled = ours.where(
        Message.id == first_in_line.limit(1).correlate(None).scalar_subquery(),
        Message.last_error.is_not(None),
        stopwatch.has_waited(Message.created_at, max(patience_s, _BACKLOG_PATIENCE_S)),
    )
    if _any(session, live.join(Ecg).join(Item).where(~Item.backlog)) or _any(session, stalled):
        yield "undelivered", destination, f"Results for {destination} have been waiting for too long."
    parked = ours.where(Message.state == MessageState.PARKED, Message.rank <= LIVE_RANK)
    if not any(each.name == destination for each in config.destinations):
        if _any(session, ours.where(Message.state.in_(UNDELIVERED))):
            yield "parked", destination, f"Messages for {destination} wait, but it is no longer configured."
    elif _any(session, parked.join(Ecg).join(Item).where(~Item.backlog)):
        yield "parked", destination, f"Messages for {destination} are parked and need a retry."


def _any(session: Session, query: Select[int]) -> bool:
    return session.scalar(query.limit(1)) is not None
