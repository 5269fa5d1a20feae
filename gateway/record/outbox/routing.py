"""Which destinations get a version of a result, and which ECGs have none."""

from collections.abc import Iterator, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.destination import Destination
from gateway.config.route import Route
from gateway.identity.identifiers import Authority
from gateway.record.results.priors import gist
from pipeline.priority import Priority
from storage.outbox import Message
from storage.records import ARCHIVE_URGENCY, Ecg, Result
from storage.routing import Unrouted
from storage.states import SIGNED, UNDELIVERED, EcgState, ReportStatus

UNROUTED = "unrouted"


def route(session: Session, config: Config, ecg: Ecg, earlier: Sequence[Message]) -> list[Destination]:
    """The destinations of the newest version. `earlier` are the messages of the same report."""
    result = ecg.current
    told = {
        each.destination: each.result for each in earlier if each.payload_key or each.state in UNDELIVERED
    }
    chosen = [each for each in config.destinations if _takes(each, result, told.get(each.name))]
    if chosen or not _is_stranded(config, result, has_left=bool(told)):
        forget_unrouted(session, ecg)
    else:
        session.merge(Unrouted(ecg_id=ecg.id))
    return chosen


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


def _takes(destination: Destination, result: Result, last_told: Result | None) -> bool:
    routes = destination.routes
    if not routes:
        return True
    status = "final" if result.report_status in SIGNED else "preliminary"
    if any(_fits(each, result) and each.status in (None, status) for each in routes):
        return True
    if last_told is None:
        return False
    # What a destination has been told must not go stale there, even if its routes would no longer take it.
    wants_status = any(each.status in (None, status) for each in routes)
    return wants_status or (status == "final" and _corrects(result, last_told))


def _corrects(signed: Result, told: Result) -> bool:
    return signed.report_status == ReportStatus.CORRECTED or substance(signed) != substance(told)


def substance(result: Result) -> object:
    """What a report says of the ECG, apart from who has signed it and their comment."""
    overread = result.overread
    return (
        (overread.bundle_key, overread.statement, overread.measurements)
        if overread
        else (result.bundle_key, "", {}),
        result.priority,
        {each.name: each.state for each in result.findings},
        {each.code for each in result.statements},
        gist(result.comparison),
    )


def _fits(rule: Route, result: Result) -> bool:
    """But for its status."""
    item, patient = result.ecg.item, result.addressee["patient"]
    issuers = {patient.get("issuer"), patient.get("issuer_oid")} - {"", None} or {""}
    return (
        rule.takes_source(item.channel, item.origin)
        and rule.backlog in (None, item.backlog)
        and (rule.priorities is None or result.priority in rule.priorities)
        and (rule.issuers is None or any(_names(each) & issuers for each in rule.issuers))
    )


def _names(issuer: str) -> set[str]:
    authority = Authority.written(issuer)
    return {authority.namespace, authority.oid} - {""} or {""}


def _is_stranded(config: Config, result: Result, *, has_left: bool) -> bool:
    """A result may wait for the signature that a route asks for, unless it is critical."""
    is_backlog = result.ecg.item.backlog
    if not config.destinations or (is_backlog and not config.alarms.unrouted_backlog):
        return False
    if result.report_status in SIGNED:
        return not has_left
    if result.priority == Priority.CRITICAL and not is_backlog:
        return True
    return not any(_fits(rule, result) for each in config.destinations for rule in each.routes or ())
