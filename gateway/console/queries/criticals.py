"""Critical results: those that wait, and how long they took to be acknowledged."""

from datetime import date, datetime, time, timedelta
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import func, or_, select

from gateway.console.auth.sessions import Caller
from gateway.console.schemas import responses
from gateway.record.errors import RefusedError
from gateway.record.results import critical_results
from storage.base import now
from storage.critical_results import CriticalResult
from storage.overreads import Overread
from storage.records import Ecg

_NAMED = 5
_USUAL_DAYS = 30
_MOST_DAYS = 366
Day = Annotated[date, Field(ge=date(2000, 1, 1), lt=date(3000, 1, 1))]


class Period(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    since: Day | None = None
    """The first day of receipt, in the site's time zone. By default the period has 30 days."""
    until: Day | None = None
    """The last day. By default today."""


def attention(who: Caller) -> responses.Attention:
    """Holds no patient data, so that every page can ask for it every few seconds."""
    is_caller = or_(
        Overread.signer.in_({who.actor, who.name}),
        Overread.signer.endswith(f" ({who.name})", autoescape=True),
    )
    signed_by_caller = select(Overread.id).where(Overread.ecg_id == Ecg.id, is_caller).exists()
    with who.gateway.database.reading() as session:
        waiting = critical_results.unacknowledged(session, limit=_NAMED)
        count = select(func.count()).where(CriticalResult.closed_at.is_(None))
        rechecks = select(Ecg.id).where(Ecg.recheck > "", signed_by_caller).limit(_NAMED)
        return responses.Attention(
            count=session.scalar(count) or 0,
            ecgs=[
                responses.WaitingEcg(
                    id=each.ecg_id,
                    ward=each.ecg.ward,
                    waiting_s=max(int((now() - each.received_at).total_seconds()), 0),
                )
                for each in waiting
            ],
            recheck_ids=sorted(session.scalars(rechecks)),
        )


def response_times(who: Caller, period: Period) -> responses.ResponseTimes:
    """Follow it with `audit_report` if it is shown."""
    zone = who.gateway.config.zone
    until = period.until or now().astimezone(zone).date()
    since = period.since or until - timedelta(days=_USUAL_DAYS - 1)
    if not 0 <= (until - since).days < _MOST_DAYS:
        raise RefusedError("Choose a period of one day to one year, whose first day is not after its last.")
    start, end = (
        datetime.combine(day, time(), zone).astimezone(zone) for day in (since, until + timedelta(days=1))
    )
    with who.gateway.database.reading() as session:
        times = critical_results.response_times(session, start, end)
        results = [critical_result(each) for each in times.results]
    return responses.ResponseTimes.model_validate(
        vars(times) | {"since": since, "until": until, "results": results}
    )


def audit_report(who: Caller, report: responses.ResponseTimes) -> None:
    who.audit("listed", None, show="critical_results", since=str(report.since), until=str(report.until))


def critical_result(row: CriticalResult) -> responses.CriticalResult:
    stored = {name: getattr(row, name) for name in responses.CriticalResult.model_fields if name != "ward"}
    return responses.CriticalResult(**stored, ward=row.ecg.ward)
