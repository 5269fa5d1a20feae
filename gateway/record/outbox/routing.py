"""What each destination should hold of a result, and which ECGs go nowhere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.destination import Destination
from gateway.config.route import Route
from gateway.identity.identifiers import Authority
from gateway.record.outbox.entries import Entry, entry_of
from gateway.record.results.overreads import signed_version
from pipeline.priority import Priority
from storage.outbox import Message
from storage.records import ARCHIVE_URGENCY, Ecg, Result
from storage.routing import Unrouted
from storage.states import SIGNED, EcgState, MessageKind, ReportStatus

UNROUTED = "unrouted"


@dataclass(frozen=True)
class Share:
    """What one destination should hold, by one kind of message."""

    destination: str
    kind: MessageKind
    entry: Entry
    with_signature: bool
    """It also wants a confirmation that changes nothing."""


def shares_of(config: Config, row: Result, told: Sequence[Message]) -> list[Share]:
    """What each destination should hold of this version. `told` are the messages of the same report."""
    assert row.addressee
    entry = entry_of(row, row.addressee)
    shares = []
    for destination in config.destinations:
        # What a destination has been told must not go stale there, whatever its routes say now.
        if not (_takes(destination, row) or any(each.destination == destination.name for each in told)):
            continue
        wants_signature = row.report_status == ReportStatus.CORRECTED or _takes_status(destination, row)
        shares += [
            Share(destination.name, kind, entry, wants_signature and kind != MessageKind.WAVEFORM)
            for kind in destination.takes
            if _has_content_for(kind, row)
        ]
    # Nor where it is no longer configured. That message cannot leave, and raises an alarm.
    names = {each.name for each in config.destinations}
    gone = dict.fromkeys(
        (each.destination, each.kind) for each in told if each.destination not in names and each.payload_key
    )
    return shares + [Share(name, kind, entry, with_signature=False) for name, kind in gone]


def is_unrouted(config: Config, row: Result, shares: Sequence[Share]) -> bool:
    """Whether it goes nowhere, but should. It may wait for a route's signature, unless it is critical."""
    is_backlog = row.ecg.item.backlog
    if shares or not config.destinations or (is_backlog and not config.alarms.unrouted_backlog):
        return False
    if any(_takes(each, row) for each in config.destinations):
        return False
    if row.report_status in SIGNED or (row.priority == Priority.CRITICAL and not is_backlog):
        return True
    return not any(_fits(rule, row) for each in config.destinations for rule in each.routes or ())


def forget_unrouted(session: Session, ecg: Ecg) -> bool:
    """Returns whether it was without a route."""
    if row := session.get(Unrouted, ecg.id):
        session.delete(row)
        session.flush()
    return row is not None


def unrouted_alarms(session: Session) -> Iterator[tuple[str, str, str]]:
    """Kind, subject and text. All the pages of backlog folders share one alarm."""
    # The sums keep the planner to this short table, and off the indexes of all ECGs.
    stranded = select(Ecg.id, Ecg.priority).where(
        Ecg.id.in_(select(Unrouted.ecg_id)), Ecg.state + "" == EcgState.RELEASED
    )
    for ecg_id, priority in session.execute(stranded.where(Ecg.urgency + 0 < ARCHIVE_URGENCY)):
        what = "is critical, and no" if priority == Priority.CRITICAL else "has gone nowhere: no"
        yield UNROUTED, str(ecg_id), f"ECG {ecg_id} {what} destination's route takes it."
    if session.scalar(stranded.where(Ecg.urgency + 0 >= ARCHIVE_URGENCY).limit(1)):
        yield UNROUTED, "backlog", "ECGs from a backlog folder have gone nowhere: no route takes them."


def _takes(destination: Destination, row: Result) -> bool:
    routes = destination.routes
    return not routes or any(_fits(each, row) and each.status in (None, _status(row)) for each in routes)


def _takes_status(destination: Destination, row: Result) -> bool:
    routes = destination.routes
    return not routes or any(each.status in (None, _status(row)) for each in routes)


def _status(row: Result) -> str:
    return "final" if row.report_status in SIGNED else "preliminary"


def _has_content_for(kind: MessageKind, row: Result) -> bool:
    if kind == MessageKind.SOURCE:
        return bool(row.ecg.pages)
    return kind != MessageKind.WAVEFORM or bool(signed_version(row).leads)


def _fits(rule: Route, result: Result) -> bool:
    """Whether the route takes the result, whatever its status."""
    assert result.addressee
    item = result.ecg.item
    patient = result.addressee.patient
    issuers = {patient.issuer, patient.issuer_oid} - {""} or {""}
    return (
        rule.takes_source(item.channel, item.origin)
        and rule.backlog in (None, item.backlog)
        and (rule.priorities is None or result.priority in rule.priorities)
        and (rule.issuers is None or any(_names(each) & issuers for each in rule.issuers))
    )


def _names(issuer: str) -> set[str]:
    authority = Authority.written(issuer)
    return {authority.namespace, authority.oid} - {""} or {""}
